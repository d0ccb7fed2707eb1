import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SaveMetrics } from '../../src/metrics/save-metrics.js';
import { loadStore } from '../../src/persist/load.js';
import { saveStore } from '../../src/persist/save.js';
import { Saver } from '../../src/persist/saver.js';
import { openEmbedded } from '../support/embedded.js';
import { byKey, contentsOf, counters, filesIn, openFolder } from './support.js';

async function reload(folder) {
  const { store } = openEmbedded();
  await loadStore(store, folder);
  return contentsOf(store);
}

async function startSaver() {
  const { store } = openEmbedded();
  store.restore(counters(10));
  const { folder, path } = await openFolder();
  const observer = new SaveMetrics(SaveMetrics.allocate());
  const saver = new Saver({
    store,
    folder,
    observer,
    intervalMs: 1000,
    logger: pino({ level: 'silent' }),
  });
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  saver.start();
  return { store, folder, path, observer, saver };
}

test('a save is of one instant, while counters change and a full cache evicts', async () => {
  const { store } = openEmbedded();
  const put = (key) => store.execute({ op: 'cache.put', key, value: Buffer.alloc(1000, key) });
  store.restore(counters(5000));
  for (let n = 0; n < 5000; n++) put(`old:${n}`);
  const { evictions } = store.stats().totals;
  const dump = store.dump.bind(store);
  vi.spyOn(store, 'dump').mockImplementation((request) => {
    store.restore(counters(5001, 2n));
    for (let n = 0; n < 200; n++) put(`new:${request.cursor}:${n}`);
    return dump(request);
  });
  const { folder } = await openFolder();
  await saveStore(store, folder);

  expect(store.stats().totals.evictions).toBeGreaterThan(evictions);
  const [counter, entry] = [[], []];
  for (const item of await reload(folder)) (item.kind === 'counter' ? counter : entry).push(item);
  expect(counter).toEqual(byKey(counters(5000)));
  expect(entry.length).toBeGreaterThan(0);
  expect(entry.filter(({ key }) => !key.startsWith('old:'))).toEqual([]);
  expect(store.state.snapshots.openStamps()).toEqual([]);
});

test('saves never overlap, and the last one replaces one under way', async () => {
  const { store, folder, observer, saver } = await startSaver();
  const replace = vi.spyOn(folder, 'replace');
  const dump = store.dump.bind(store);
  const resume = await new Promise((reached) => {
    vi.spyOn(store, 'dump').mockImplementationOnce(async (request) => {
      await new Promise(reached);
      return dump(request);
    });
    vi.advanceTimersByTime(1000);
  });
  await vi.advanceTimersByTimeAsync(5000);
  store.restore(counters(10, 2n));
  const stopped = saver.stop();
  expect(replace).toHaveBeenCalledOnce();
  resume();
  await stopped;
  expect(observer.stats()).toMatchObject({ count: 1, failures: 0 });
  expect(await reload(folder)).toEqual(counters(10, 2n));
});

test('a save that loses its snapshot is counted, and leaves no file', async () => {
  const { store, path, observer } = await startSaver();
  vi.spyOn(store, 'dump').mockReturnValueOnce({ outcome: 'snapshot_gone' });
  await new Promise((resolve) => {
    vi.spyOn(observer, 'failed').mockImplementationOnce(() =>
      resolve(SaveMetrics.prototype.failed.call(observer)),
    );
    vi.advanceTimersByTime(1000);
  });
  expect(observer.stats()).toMatchObject({ count: 0, failures: 1, lastSuccessAtMs: null });
  expect(filesIn(path)).toEqual([]);
});

test('the last save works while clients hold every snapshot', async () => {
  const { store, folder, saver } = await startSaver();
  while (store.takeSnapshot(60_000).outcome === 'snapshot');
  await saver.stop();
  expect(await reload(folder)).toEqual(counters(10));
});
