// Increments counters as fast as one thread can, for as long as each order says.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import type * as Embedded from '../../../src/spaces/embedded.js';
import type { EmbeddedHandle } from '../../../src/store/embedded/host.js';
import { keyOf, type Run } from '../work.js';
import type { Order } from './store.js';

const OPS_PER_CLOCK_READING = 1000;
/** A prime, so that the walk visits every key, and not in the order of their creation. */
const STRIDE = 7919;

// The built store, since that is the code that users run.
const built = new URL('../../../dist/spaces/embedded.js', import.meta.url);
const { joinEmbeddedStore } = (await import(built.href)) as typeof Embedded;
const store = joinEmbeddedStore(workerData as EmbeddedHandle);
const parent = parentPort as MessagePort;
let names: string[] | undefined;

function run({ firstKey, keys, seconds }: Order): Run {
  // Through bytes, to get flat strings such as a request gives.
  names ??= Array.from({ length: keys }, (_, at) =>
    Buffer.from(keyOf('counters', firstKey + ((at * STRIDE) % keys))).toString(),
  );
  let acknowledged = 0;
  let errors = 0;
  const startMs = performance.now();
  while (performance.now() - startMs < seconds * 1000) {
    for (let step = 0; step < OPS_PER_CLOCK_READING; step++) {
      const key = names[acknowledged % keys];
      const { outcome } = store.execute({ op: 'counter.increment', key, by: 1n });
      if (outcome === 'counter') acknowledged++;
      else errors++;
    }
  }
  return { acknowledged, errors, abandoned: 0, seconds: (performance.now() - startMs) / 1000 };
}

parent.on('message', (order: Order) => parent.postMessage(run(order)));
parent.postMessage('ready');
