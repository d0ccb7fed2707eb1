import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { MessageChannel, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { joinEmbeddedHost } from '../../src/spaces/embedded.js';
import { createHandle } from '../../src/store/embedded/state/shared-state.js';
import { HASHERS } from '../support/hashers.js';
import { seeded } from '../support/seeded.js';
import { auditAtRest } from './audit.js';
import { BUILD_INDEX, LIST, perform, READ_EVERYTHING } from './calls.js';
import { INDEX_MIX, mergerProgram, MIXES, randomProgram } from './programs.js';
import { BUILD } from './scheduler/scheduler.js';
import { judge } from './verdict.js';

const RACERS = 3;
const CALLS = process.env.TALLYCACHE_SOAK === '1' ? 10_000 : 1500;
const newCell = () => new Int32Array(new SharedArrayBuffer(4));

/** Resolves `calls` once the thread has exited. */
function startRunner(data) {
  const { port1, port2: port } = new MessageChannel();
  const worker = new Worker(new URL('free-runner.js', import.meta.url), {
    workerData: { build: BUILD.href, ...data, port },
    transferList: [port],
  });
  const calls = once(worker, 'exit').then(() => callsPostedTo(port1));
  return { worker, calls };
}

function callsPostedTo(port) {
  const calls = [];
  for (let received; (received = receiveMessageOnPort(port));) {
    const { message } = received;
    const last = calls.at(-1);
    if (message.kind === undefined) Object.assign(last, message);
    else calls.push({ ...message, start: last?.end ?? -1, startMs: last?.endMs ?? 0 });
  }
  return calls;
}

/** This thread is the supervisor, and keeps the index until the racers are done. */
async function mergeUntil(done, host, random) {
  let isDone = false;
  void done.finally(() => (isDone = true));
  for (; !isDone; await setImmediate()) {
    for (const call of [BUILD_INDEX, ...mergerProgram(random, 4)]) perform(host, call);
  }
}

test.each([
  { hash: 'good', memoryBytes: 2 ** 22, wasKilled: false },
  { hash: 'constant', memoryBytes: 2 ** 18, wasKilled: false, maxEntries: 2, mayEvict: true },
  { hash: 'few-bit', memoryBytes: 2 ** 22, wasKilled: true },
  { hash: 'good', memoryBytes: 2 ** 22, wasKilled: true, noteWords: 2 },
])(
  'free-running threads are linearizable: $hash hash, a kill: $wasKilled, notes: $noteWords',
  (setting) =>
    seeded(async (random) => {
      const { hash, wasKilled, noteWords } = setting;
      const options = { ...setting, workers: RACERS, idempotencyTtlMs: 5 };
      const host = joinEmbeddedHost(createHandle(options), { hasher: HASHERS[hash] });
      const shared = { hash, events: newCell(), barrier: newCell(), racers: RACERS };
      const start = (thread, program, isEndless = false) =>
        startRunner({ ...shared, handle: host.handleFor(thread), program, isEndless });

      const shape = { mix: noteWords ? INDEX_MIX : MIXES.everything, ttlsMs: [1, 2, 5] };
      // The victim takes no snapshots, since it would leave one open each time round its program.
      const victimShape = { ...shape, mix: shape.mix.filter((kind) => kind !== 'snapshot') };
      const runners = Array.from({ length: RACERS }, (_, thread) =>
        wasKilled && thread === 0
          ? start(thread, randomProgram(random, CALLS, victimShape), true)
          : start(thread, randomProgram(random, CALLS, shape)),
      );
      const done = Promise.all(runners.map(({ calls }) => calls));
      const merging = noteWords && mergeUntil(done, host, random);
      if (wasKilled) {
        const events = () => Atomics.load(shared.events, 0);
        await expect.poll(events, { interval: 1, timeout: 60_000 }).toBeGreaterThan(CALLS);
        await runners[0].worker.terminate();
        host.workerExited(0);
      }
      const history = await done;
      await merging;
      history.push(await start(0, [...READ_EVERYTHING, LIST]).calls);
      if (noteWords) expect(history.flat().some(({ result }) => result?.isInOrder)).toBe(true);

      expect(history.flat().length).toBeGreaterThan((RACERS - 1) * CALLS);
      judge({ history, audit: auditAtRest(host.store), wasKilled }, options);
    })(),
);
