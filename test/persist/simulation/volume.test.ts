import { describe, expect, test } from 'vitest';
import { repairLog } from '../../../src/persist/log/repair.js';
import { explain } from '../../../src/persist/persist-error.js';
import { SPACES } from '../../../src/spaces/index.js';
import { createRandom } from '../../support/random.js';
import { runAtomically } from '../../support/runs.js';
import { documentedBytes, Drive } from './drive.js';
import { stateOf } from './history.js';
import { SimulatedDisk } from './simulated-disk.js';
import { startStepped } from './stepped-service.js';

const MIB = 2 ** 20;
const put = (key, value) => ({ op: 'cache.put', key, value });
const keysOf = (count, prefix = 'k') => Array.from({ length: count }, (_, n) => `${prefix}${n}`);

test.each([
  { keys: 4, valueBytes: MIB, together: 1 },
  { keys: 1, valueBytes: 13 * MIB, together: 1 },
  { keys: 4, valueBytes: MIB, together: 4 },
  { keys: 100, valueBytes: 2 ** 16, together: 1 },
])(
  'the documented size holds writers who take all the room they get: %j',
  async ({ keys, valueBytes, together }) => {
    const sizeBytes = documentedBytes(keys * valueBytes);
    const value = Buffer.alloc(valueBytes, 1);
    let write = () => {};
    const { store, reports, stepUntil } = await startStepped(new Drive(sizeBytes), {
      memoryBytes: 128 * MIB,
      // Writers overtake the log's thread at each sync.
      failsAt: (call) => void (call === 'sync' && write()),
    });
    const outcomes = new Set();
    let written = 0;
    write = () => {
      for (let outcome = 'committed'; outcome === 'committed';) {
        const puts = keysOf(together).map((_, n) => put(`k${(written + n) % keys}`, value));
        outcomes.add((outcome = runAtomically(store, puts).outcome));
        if (outcome === 'committed') written += together;
      }
    };
    await stepUntil(() => {
      write();
      return outcomes.size > 2 || written * valueBytes > 1.2 * sizeBytes;
    });
    expect([...outcomes].sort()).toEqual(['committed', 'disk_behind']);
    expect(new Set(reports)).toEqual(new Set(['outgrown', 'saved']));
  },
);

test('a log leaves room for the save that other files have kept from being written', async () => {
  const drive = new Drive(documentedBytes(4 * MIB));
  let isSaveRefused = false;
  const service = await startStepped(drive, {
    memoryBytes: 32 * MIB,
    failsAt: (call, name) =>
      void drive.leaveFree(isSaveRefused && name.includes('save') ? 0 : Infinity),
  });
  const value = Buffer.alloc(MIB, 1);
  isSaveRefused = true;
  for (let n = 0; (await service.execute(put(`k${n % 4}`, value))) === 'stored'; n++) {
    if (service.control.refusals.get() > 0) break;
  }
  expect(service.reports).toContain('saveFailed');
  isSaveRefused = false;
  await service.stepUntil(() => service.store.execute(put('k0', value)).outcome === 'stored');
  expect(service.reports.filter((type) => type === 'saved')).toHaveLength(2);
});

/** Writes with no checkpoint and no bound on the log, as release 0.2.0 could, until `isDone`. */
async function leaveLongLog(drive, isDone) {
  const hears = ({ type }) => type !== 'outgrown';
  const { store, control, execute } = await startStepped(drive, { hears, memoryBytes: 16 * MIB });
  control.isStopping.set(1);
  for (let n = 0; !isDone(n) && control.refusals.get() === 0; n++) {
    store.execute({ op: 'counter.increment', key: `c${n}`, by: 1n });
    store.execute({ op: 'counter.delete', key: `c${n - 3 - (n % 2)}` });
    if ((await execute(put(`k${n % 4}`, Buffer.alloc(MIB / 4, n)))) !== 'stored') break;
  }
  return stateOf(store);
}

test('a log that crashes have let outgrow the data is checkpointed at the next start', async () => {
  const drive = new Drive();
  await leaveLongLog(drive, (count) => count > 32);
  const { requests } = await startStepped(drive);
  const hasBegun = [...drive.files.keys()].some((name) => /partial|log-0+2/.test(name));
  expect(hasBegun || requests.some(({ type }) => type === 'checkpoint')).toBe(true);
});

test('a volume that the log has filled takes writes again, wherever the power is cut', async () => {
  const full = new Drive(documentedBytes(MIB));
  const state = await leaveLongLog(full, () => false);
  const copyOfFull = () => {
    const drive = new Drive(documentedBytes(MIB));
    for (const [name, { cached }] of full.files) drive.put(name, cached.bytes);
    return drive;
  };
  const calls = [];
  const service = await startStepped(copyOfFull(), {
    failsAt: (call, name) =>
      void (/write|sync|truncate|rename|remove/.test(call) && calls.push([call, name])),
  });
  expect(stateOf(service.store)).toEqual(state);
  await service.stepUntil(() => service.reports.includes('saved'));
  expect(await service.execute(put('k0', Buffer.alloc(MIB / 4)))).toBe('stored');

  const first = calls.findIndex(([call, name]) => call === 'rename' && /compaction/.test(name));
  const last = calls.findLastIndex(([call, name]) => call === 'remove' && /compaction/.test(name));
  expect(first).toBeGreaterThan(0);
  for (let at = first; at <= last; at++) {
    // The writes that move the frames are all alike.
    if ([-2, -1, 0].every((offset) => calls[at + offset][0] === 'write')) continue;
    const drive = copyOfFull();
    let left = at;
    const failsAt = (call) =>
      /write|sync|truncate|rename|remove/.test(call) && left-- <= 0 && 'ended';
    await expect(startStepped(drive, { failsAt })).rejects.toThrow('EIO');
    drive.cutPower(createRandom(at));
    if (at % 2 === 0)
      expect(repairLog(new SimulatedDisk({ drive, explain }), SPACES)).toBeUndefined();
    expect(stateOf((await startStepped(drive)).store), `step ${at}`).toEqual(state);
  }
});

describe.each(['a restart', 'leases'])('entries that are evicted by %s on a full disk', (cause) => {
  const KEYS = keysOf(900);
  function failureOfClear(store, prefix, cursor?) {
    const page = store.clear({ space: 'cache', prefix, limit: 1000, cursor });
    return page.failure ?? (page.cursor && failureOfClear(store, prefix, page.cursor));
  }

  async function evictOnFullDisk() {
    const drive = new Drive();
    let service = await startStepped(drive, { memoryBytes: MIB });
    for (const key of KEYS) await service.execute(put(key, Buffer.alloc(1200)));
    const kept = KEYS.filter((key) => stateOfKey(service, key) === 'entry');
    drive.leaveFree(-Infinity);
    if (cause === 'a restart') service = await startStepped(drive, { maxEntries: 100 });
    else {
      while (!service.reports.includes('diskFull'))
        await service.execute(put(KEYS.at(-1), Buffer.alloc(1200)));
      for (const key of keysOf(2000, 'lease:'))
        expect(service.store.execute({ op: 'lease.acquire', key, holdMs: 60_000 }).outcome).toBe(
          'leased',
        );
    }
    const evicted = kept.findLast((key) => stateOfKey(service, key) === 'absent');
    expect(service.store.stats().entries).toBeGreaterThan(50);
    return { ...service, drive, evicted };
  }
  const stateOfKey = ({ store }, key) => store.execute({ op: 'cache.get', key }).outcome;

  test('cannot be deleted until there is room, and then stay deleted', async () => {
    const { store, drive, evicted, execute, stepUntil, reports } = await evictOnFullDisk();
    const deletion = { op: 'cache.delete', key: evicted };
    expect(await execute(deletion)).toBe('disk_full');
    expect(runAtomically(store, [deletion]).outcome).toBe('disk_full');
    expect(failureOfClear(store, evicted)).toEqual({ outcome: 'disk_full' });

    drive.leaveFree(Infinity);
    await stepUntil(() => reports.includes('diskFreed'));
    expect(await execute(deletion)).toBe('absent');
    drive.cutPower(createRandom(1));
    expect(stateOfKey(await startStepped(drive), evicted)).toBe('absent');
  });
});

test('counters that the log has both written and removed need no memory', async () => {
  const drive = new Drive();
  const { store, outcomeOf } = await startStepped(drive, { memoryBytes: 16 * MIB });
  const all = (op, keys) => async () => {
    for (const key of keys) {
      const run = () => store.execute({ op, key, by: 1n }).outcome;
      if (run() === 'disk_behind') await outcomeOf(run);
    }
    await outcomeOf(() => {});
  };
  await all('counter.increment', keysOf(40_000))();
  await expect(startStepped(drive, { memoryBytes: MIB })).rejects.toThrow(
    /save" and its log do not fit; raise --memory/,
  );
  await all('counter.delete', keysOf(39_990))();
  await all('counter.increment', ['k0', 'k39999'])();
  const restarted = await startStepped(drive, { memoryBytes: MIB });
  expect(restarted.store.stats().counters).toBe(11);
  expect(stateOf(restarted.store)).toEqual(stateOf(store));
});

/** With the longest type that takes no room in the heap. */
const typedPut = (key, bytes) => ({
  ...put(key, Buffer.alloc(bytes)),
  contentType: 'application/x-www-form-urlencoded',
  ttlMs: 1e9,
});

test.each([
  ['counters', 1, (key) => ({ op: 'counter.increment', key, by: 1n, ttlMs: 1e9 })],
  ['entries of 300 bytes', 1, (key) => typedPut(key, 300)],
  ['empty entries', 1.5, (key) => typedPut(key.padStart(8, '0'), 0)],
  ['large entries', 1, (key) => put(key, Buffer.alloc(10_000))],
])('the save of a store full of %s is below %d times --memory', async (_, times, write) => {
  const drive = new Drive();
  const { store, persistence, execute, stepUntil } = await startStepped(drive, {
    memoryBytes: MIB,
  });
  for (let n = 0, outcome; outcome !== 'out_of_memory' && !store.stats().totals.evictions; n++) {
    outcome = store.execute(write(String(n))).outcome;
    if (outcome === 'disk_behind') outcome = await execute(write(String(n)));
  }
  let isSaved = false;
  persistence.beginStop();
  await Promise.all([
    persistence.saveLast().finally(() => (isSaved = true)),
    stepUntil(() => isSaved),
  ]);
  expect(drive.files.get('tallycache.save').cached.size).toSatisfy(
    (size) => size > MIB / 4 && size < times * MIB,
  );
});
