import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { afterAll, expect, test } from 'vitest';
import { joinEmbeddedStore } from '../../../../src/spaces/embedded.js';
import { createHandle } from '../../../../src/store/embedded/state/shared-state.js';
import { expectSound, HEAP_BYTES, KB } from './support.js';

const THREADS = 3;
const workers = Array.from(
  { length: THREADS },
  () => new Worker(new URL('./writer.js', import.meta.url)),
);
afterAll(() => Promise.all(workers.map((worker) => worker.terminate())));

/** Has every thread write at once, and checks that nothing was refused or lost. */
async function race(jobs, maxEntries?) {
  const handle = createHandle({ memoryBytes: HEAP_BYTES, workers: THREADS, maxEntries });
  const store = joinEmbeddedStore(handle);
  const { lease } = store.execute({ op: 'lease.acquire', key: 'held', holdMs: 1e9 });
  const barrier = new Int32Array(new SharedArrayBuffer(8));
  barrier[1] = jobs.filter((job) => job.writes).length;
  const reports = await Promise.all(
    workers.map(async (worker, thread) => {
      worker.postMessage({
        handle: { ...handle, thread },
        barrier,
        threads: THREADS,
        ...jobs[thread],
      });
      return (await once(worker, 'message'))[0];
    }),
  );
  expect(reports.map(({ refusals }) => refusals)).toEqual([{}, {}, {}]);
  const writes = reports.reduce((sum, { done }) => sum + done, 0);
  expect(store.execute({ op: 'counter.get', key: 'writes' }).value).toBe(BigInt(writes));
  expect(store.execute({ op: 'lease.release', key: 'held', lease }).outcome).toBe('done');
  const stats = store.stats();
  expect(stats.entries + stats.totals.evictions).toBe(writes);
  expectSound(store);
  return stats;
}

test.each([
  [100, 12_000, 0.8],
  [100 * KB, 400, 0.6],
  [1000 * KB, 50, 0.2],
  [2500 * KB, 25, 0.6],
])('threads that all write %i bytes are never refused', async (bytes, writes, leastShare) => {
  const { memory } = await race(Array(THREADS).fill({ bytes, writes }));
  expect(memory.usedBytes / HEAP_BYTES).toBeGreaterThan(leastShare);
});

test.each([300 * KB, 2500 * KB])('small writers do not starve one of %i bytes', async (bytes) => {
  await race([{ bytes, writes: 25 }, { bytes: 100 }, { bytes: 10 * KB }]);
});

test.each([1, 2, 10])('threads end within maxEntries %i', async (maxEntries) => {
  const { entries } = await race(Array(THREADS).fill({ bytes: 10, writes: 5000 }), maxEntries);
  expect(entries).toBeLessThanOrEqual(maxEntries);
});
