import { expect, onTestFinished, test, vi } from 'vitest';
import { problemOf } from '../../../../src/http/replies/outcomes.js';
import { LogStatus } from '../../../../src/store/embedded/state/log/log-control.js';
import { waitingForDisk } from '../../../../src/store/embedded/waiting-store.js';
import { openLogged } from './support.js';
import { runAtomically, runInSession } from '../../../support/runs.js';

const KEYS = Array.from({ length: 50 }, (_, n) => `k${n}`);
const add = (key) => ({ op: 'counter.increment', key, by: 1n });
const LINES = KEYS.map((key) => ({
  bytes: Buffer.from(key),
  keyStart: 0,
  keyEnd: key.length,
  by: 1n,
}));
const REQUEST = { session: 'session', sequence: 1, fingerprint: 7 };

function openWithoutRoom() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const { store: direct, control } = openLogged();
  control.roomWords.set(0);
  /** Hands out room for a few writes, and then for more each time. */
  async function dripUntil(work) {
    let isDone = false;
    const result = Promise.resolve(work).finally(() => (isDone = true));
    for (let words = 100; !isDone; words += 100) {
      control.roomWords.set(words);
      await vi.advanceTimersByTimeAsync(1);
    }
    return result;
  }
  const values = () => KEYS.map((key) => direct.execute({ op: 'counter.get', key }).value);
  return { store: waitingForDisk(direct), direct, control, dripUntil, values };
}

test.each([
  ['lines', (store) => store.incrementMany(LINES), { applied: 50 }],
  ['a transaction', (store) => runAtomically(store, KEYS.map(add)), { outcome: 'committed' }],
  [
    'an import',
    (store) =>
      store.restore(KEYS.map((key) => ({ kind: 'counter', key, value: 1n, expiresAtMs: null }))),
    { applied: 50 },
  ],
  [
    'a session',
    (store) => runInSession(store, KEYS.map(add), REQUEST),
    KEYS.map(() => ({ result: { value: 1n }, replayed: false })),
  ],
])('%s goes on from where the room ran out', async (_, write, expected) => {
  const { store, dripUntil, values } = openWithoutRoom();
  const pending = write(store);
  expect(pending).toBeInstanceOf(Promise);
  expect(await dripUntil(pending)).toMatchObject(expected);
  expect(values()).toEqual(KEYS.map(() => 1n));
});

test('a write of a session that finds memory after the wait is reported as applied', async () => {
  const { store, direct, control } = openWithoutRoom();
  // The log's thread would take the keys, and nothing here needs them logged.
  const unlogged = (work) => {
    direct.state.log.isLoading = true;
    work();
    direct.state.log.isLoading = false;
  };
  const filler = (n) => `${'f'.repeat(200)}${n}`;
  let count = 0;
  unlogged(() => {
    while (direct.execute(add(filler(count))).outcome !== 'out_of_memory') count++;
    for (let n = 0; n < 20; n++) direct.execute({ op: 'counter.delete', key: filler(--count) });
  });
  const put = { op: 'cache.put', key: 'large', value: Buffer.alloc(50_000) };
  const pending = runInSession(store, [put, add('a')], REQUEST);
  expect(pending).toBeInstanceOf(Promise);

  unlogged(() => {
    while (count > 0) direct.execute({ op: 'counter.delete', key: filler(--count) });
  });
  control.roomWords.set(2 ** 20);
  await vi.advanceTimersByTimeAsync(1);
  expect(direct.execute({ op: 'cache.get', key: 'large' }).outcome).toBe('entry');
  expect(await pending).toMatchObject([
    { result: { outcome: 'stored' } },
    { result: { value: 1n } },
  ]);
});

test('a clear counts all that it deleted', async () => {
  const { store, control, dripUntil } = openWithoutRoom();
  await dripUntil(store.incrementMany(LINES));
  control.roomWords.set(0);
  const page = await dripUntil(store.clear({ space: 'counters', prefix: '', limit: 100 }));
  expect(page).toMatchObject({ deleted: 50, cursor: null });
});

test('a write gives up after 10 s and blames the disk, and reads never wait', async () => {
  const { store } = openWithoutRoom();
  const settled = vi.fn();
  void store.execute(add('a')).then(settled);
  expect(store.execute({ op: 'counter.get', key: 'a' })).toEqual({ outcome: 'absent' });
  await vi.advanceTimersByTimeAsync(9990);
  expect(settled).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(20);
  const [[failure]] = settled.mock.calls;
  expect(problemOf(failure)).toMatchObject({
    code: 'busy',
    detail: expect.stringContaining('disk'),
  });
  expect(store.execute(add('a'))).toEqual(failure);
});

test.each([
  ['fills', (control) => control.status.set(LogStatus.diskFull)],
  ['has no room for a write of that size', (control) => control.refusals.add(1)],
])('a waiting write is refused when the disk %s', async (_, happen) => {
  const { store, control } = openWithoutRoom();
  const pending = store.execute(add('a'));
  happen(control);
  await vi.advanceTimersByTimeAsync(1);
  expect(await pending).toEqual({ outcome: 'disk_full' });
});
