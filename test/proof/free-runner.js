// A thread that nothing schedules. It posts each call before making it, so a kill loses no record.
import { workerData } from 'node:worker_threads';
import { HASHERS } from '../support/hashers.js';
import { perform } from './calls.js';

const { build, handle, hash, program, isEndless, port, events, barrier, racers } = workerData;
const { joinEmbeddedHost } = await import(new URL('spaces/embedded.js', build));
const host = joinEmbeddedHost(handle, { hasher: HASHERS[hash] });
const { now } = host.store.state;

Atomics.add(barrier, 0, 1);
Atomics.notify(barrier, 0);
for (let arrived; (arrived = Atomics.load(barrier, 0)) < racers;) Atomics.wait(barrier, 0, arrived);

let snapshot;
do {
  for (const planned of program) {
    const call = { ...planned, snapshot };
    port.postMessage(call);
    const startMs = now();
    const start = Atomics.add(events, 0, 1);
    const result = perform(host, call);
    const end = Atomics.add(events, 0, 1);
    port.postMessage({ start, startMs, result, end, endMs: now() });
    if (result.outcome === 'snapshot') snapshot = result.id;
  }
} while (isEndless);
