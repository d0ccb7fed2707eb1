import { setImmediate as nextTurn } from 'node:timers/promises';
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LogMetrics } from '../../src/metrics/log-metrics.js';
import { SaveMetrics } from '../../src/metrics/save-metrics.js';
import { loadStore } from '../../src/persist/load.js';
import { GroupCommitter } from '../../src/persist/log/group-committer.js';
import { PersistError } from '../../src/persist/persist-error.js';
import { Persistence } from '../../src/persist/persistence.js';
import { joinEmbeddedStore } from '../../src/spaces/embedded.js';
import { openEmbedded } from '../support/embedded.js';
import { HASHERS } from '../support/hashers.js';
import { byKey, contentsOf, counters, filesIn, openFolder, saveStore } from './support.js';

const INTERVAL_MS = 1000;

async function reload(folder) {
  const { host, store } = openEmbedded();
  await host.whileLoading(() => loadStore(store, folder));
  return contentsOf(store);
}

/** Saving in `periodic`. The log's thread takes its steps in this one, and only in `runUntil`. */
async function startSaver(items = counters(10), { opened, lateTurns = 0, ...options } = {}) {
  const log = { mode: 'periodic', hasSinks: false };
  const { host, store, clock } = openEmbedded({ log, ...options });
  await host.whileLoading(() => store.restore(items));
  const { folder, path } = opened ?? (await openFolder());
  const observer = new SaveMetrics(SaveMetrics.allocate());
  const requests = [];
  let committer;
  const persistence = await Persistence.open({
    host,
    disk: folder,
    observer,
    intervalMs: INTERVAL_MS,
    logger: pino({ level: 'silent' }),
    startThread(setup, report) {
      const { state } = joinEmbeddedStore(host.handleForLog(), {
        now: clock.now,
        hasher: HASHERS.good,
      });
      committer = new GroupCommitter({
        state,
        control: state.log.control,
        disk: folder,
        setup,
        observer: new LogMetrics(LogMetrics.allocate()),
        receive: () => requests.shift(),
        report,
      });
      return { post: (request) => requests.push(request), stop: async () => committer.close() };
    },
  });

  /** `isDone` is asked before each step. */
  async function runUntil(isDone) {
    while (!isDone()) {
      if (lateTurns-- <= 0) committer.step();
      await nextTurn();
    }
  }
  async function run(work) {
    let isDone = false;
    await Promise.all([work.finally(() => (isDone = true)), runUntil(() => isDone)]);
  }

  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  await run(persistence.start(() => []));
  return {
    store,
    folder,
    path,
    observer,
    runUntil,
    isSaving: () => filesIn(path).includes('tallycache.save.partial'),
    add: (key, by = 1n) =>
      expect(store.execute({ op: 'counter.increment', key, by }).outcome).toBe('counter'),
    stop() {
      persistence.beginStop();
      return run(persistence.saveLast());
    },
  };
}

test('the start waits for the log’s thread, without which a write is refused', async () => {
  const { store } = await startSaver([], { lateTurns: 20 });
  expect(store.state.log.control.roomWords.get()).toBeGreaterThan(0);
});

test('what loading evicted leaves the save at the next interval, with no write', async () => {
  const [opened, { store: larger }] = [await openFolder(), openEmbedded()];
  for (const key of 'abcd') larger.execute({ op: 'cache.put', key, value: Buffer.from(key) });
  await saveStore(larger, opened.folder);

  const { store, observer, runUntil } = await startSaver([], { opened, maxEntries: 2 });
  vi.advanceTimersByTime(INTERVAL_MS);
  let steps = 0;
  await runUntil(() => observer.stats().count === 1 || ++steps > 1e5);
  expect(store.stats().entries).toBeLessThan(4);
  expect(await reload(opened.folder)).toEqual(contentsOf(store));
});

test('a save is of one instant, while counters change and a full cache evicts', async () => {
  const value = Buffer.alloc(1000);
  const entries = counters(2800).map(({ key }) => ({
    kind: 'entry',
    key,
    value,
    expiresAtMs: null,
    staleMs: 0,
  }));
  const { store, folder, observer, runUntil, add } = await startSaver([
    ...counters(5000),
    ...entries,
  ]);
  add('steps');
  const { evictions } = store.stats().totals;
  vi.advanceTimersByTime(INTERVAL_MS);
  let steps = 1;
  const entriesByStep = new Map();
  await runUntil(() => {
    add('steps');
    add(`key:${++steps}`);
    store.execute({ op: 'cache.put', key: `new:${steps}`, value: Buffer.alloc(8000) });
    entriesByStep.set(steps, store.stats().entries);
    return observer.stats().count === 1;
  });
  expect(store.stats().totals.evictions).toBeGreaterThan(evictions);

  const saved = await reload(folder);
  const step = Number(saved.find(({ key }) => key === 'steps').value);
  expect(step).toBeGreaterThan(10);
  expect(saved.filter(({ kind, key }) => kind === 'counter' && key !== 'steps')).toEqual(
    byKey(counters(5000).map((item, n) => (n >= 2 && n <= step ? { ...item, value: 2n } : item))),
  );
  const savedKeys = saved.filter(({ kind }) => kind === 'entry').map(({ key }) => key);
  expect(savedKeys).toHaveLength(entriesByStep.get(step));
  expect(savedKeys).toContain(`new:${step}`);
  expect(savedKeys).not.toContain(`new:${step + 1}`);
  expect(store.state.snapshots.openStamps()).toEqual([]);
});

test('saves never overlap, and the last one replaces one under way', async () => {
  const { folder, observer, runUntil, isSaving, add, stop } = await startSaver(counters(5000));
  const create = vi.spyOn(folder, 'create');
  add('late');
  vi.advanceTimersByTime(INTERVAL_MS);
  await runUntil(isSaving);
  add('late');
  await vi.advanceTimersByTimeAsync(5 * INTERVAL_MS);
  await stop();
  expect(create).toHaveBeenCalledTimes(2);
  expect(observer.stats()).toMatchObject({ count: 1, failures: 0 });
  expect((await reload(folder)).at(-1)).toMatchObject({ key: 'late', value: 2n });
});

test('a save that fails is counted, leaves no file, and is tried again', async () => {
  const { folder, path, observer, runUntil, add } = await startSaver();
  vi.spyOn(folder, 'rename').mockImplementationOnce(() => {
    throw new PersistError('no');
  });
  add('a');
  vi.advanceTimersByTime(INTERVAL_MS);
  await runUntil(() => observer.stats().failures === 1);
  expect(observer.stats()).toMatchObject({ count: 0, lastSuccessAtMs: null });
  expect(filesIn(path)).toEqual([]);

  vi.advanceTimersByTime(INTERVAL_MS);
  await runUntil(() => observer.stats().count === 1);
  expect(await reload(folder)).toHaveLength(11);
});

test('saves work while clients hold every snapshot', async () => {
  const { store, folder, observer, runUntil, add, stop } = await startSaver();
  while (store.takeSnapshot(60_000).outcome === 'snapshot');
  add('a');
  vi.advanceTimersByTime(INTERVAL_MS);
  await runUntil(() => observer.stats().status !== 'unused');
  await stop();
  expect(observer.stats()).toMatchObject({ count: 2, failures: 0 });
  expect(await reload(folder)).toHaveLength(11);
});
