/** The embedded store alone, on two threads of this process. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { joinEmbeddedStore } from '../../../src/spaces/embedded.js';
import { createHandle } from '../../../src/store/embedded/state/shared-state.js';
import type { EmbeddedHandle } from '../../../src/store/embedded/state/shared-state.js';
import { keyBatches, type Peer, type Run } from '../work.js';

const THREADS = [0, 1];
const MEMORY_BYTES = 256 * 2 ** 20;

export interface Order {
  readonly firstKey: number;
  readonly keys: number;
  readonly seconds: number;
}

export const sharedStore = storePeer('one store', true);
export const separateStores = storePeer('two independent stores', false);

function storePeer(name: string, isShared: boolean): Peer {
  const newHandle = (): EmbeddedHandle =>
    createHandle({ memoryBytes: MEMORY_BYTES, workers: THREADS.length });
  return {
    name,
    obstacle: () => undefined,
    start({ seconds }) {
      const handles = isShared ? [newHandle()] : THREADS.map(newHandle);
      const stores = handles.map((handle) => joinEmbeddedStore(handle));
      const workers = THREADS.map((thread) =>
        spawn({ ...handles[thread % handles.length], thread }),
      );
      const ready = Promise.all(workers.map((worker) => once(worker, 'message')));
      return ready.then(() => ({
        pids: [process.pid],
        // The threads create their keys as they warm up.
        write: () => Promise.resolve(),
        async run(work) {
          // Each thread takes its own half of the keys, unless there is only one.
          const keys = Math.ceil(work.keys / THREADS.length);
          const [first, second] = await Promise.all(
            workers.map(async (worker, thread) => {
              const firstKey = (thread * keys) % work.keys;
              worker.postMessage({ firstKey, keys, seconds } satisfies Order);
              return (await once(worker, 'message'))[0] as Run;
            }),
          );
          return {
            acknowledged: first.acknowledged + second.acknowledged,
            abandoned: 0,
            errors: first.errors + second.errors,
            seconds: Math.max(first.seconds, second.seconds),
          };
        },
        countDone(work) {
          let sum = 0;
          for (const key of [...keyBatches('counters', work.keys)].flat()) {
            for (const store of stores) {
              const result = store.execute({ op: 'counter.get', key });
              if (result.outcome === 'counter') sum += Number(result.value);
            }
          }
          return Promise.resolve(sum);
        },
        countKeys: () => Promise.resolve(stores.reduce((sum, it) => sum + it.stats().counters, 0)),
        stop: async () => void (await Promise.all(workers.map((worker) => worker.terminate()))),
      }));
    },
  };
}

/** On Node 20 a thread does not inherit the loader that reads TypeScript. */
function spawn(handle: EmbeddedHandle): Worker {
  const loader = JSON.stringify(import.meta.resolve('tsx/esm/api'));
  const entry = JSON.stringify(new URL('store-thread.ts', import.meta.url));
  const source = `import(${loader}).then((tsx) => { tsx.register(); return import(${entry}); })`;
  return new Worker(source, { eval: true, execArgv: [], workerData: handle });
}
