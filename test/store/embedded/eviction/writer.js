import { parentPort } from 'node:worker_threads';
import { joinEmbeddedStore } from '../../../../dist/spaces/embedded.js';

// A writer without a number of `writes` keeps going until all the others have finished.
parentPort.on('message', ({ handle, barrier, threads, bytes, writes }) => {
  const store = joinEmbeddedStore(handle);
  const value = new Uint8Array(bytes);
  const refusals = {};
  const execute = (operation, expected) => {
    const { outcome } = store.execute(operation);
    if (outcome !== expected) refusals[outcome] = (refusals[outcome] ?? 0) + 1;
  };
  if (Atomics.add(barrier, 0, 1) + 1 === threads) Atomics.notify(barrier, 0);
  for (let seen; (seen = Atomics.load(barrier, 0)) < threads;) Atomics.wait(barrier, 0, seen);

  let done = 0;
  for (; writes === undefined ? Atomics.load(barrier, 1) > 0 : done < writes; done++) {
    execute({ op: 'cache.put', key: `${handle.thread}:${done}`, value }, 'stored');
    execute({ op: 'counter.increment', key: 'writes', by: 1n }, 'counter');
  }
  if (writes !== undefined) Atomics.sub(barrier, 1, 1);
  parentPort.postMessage({ done, refusals });
});
