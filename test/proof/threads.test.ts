import { once } from 'node:events';
import { MessageChannel, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { joinEmbeddedHost } from '../../src/spaces/embedded.js';
import { createHandle } from '../../src/store/embedded/state/shared-state.js';
import { HASHERS } from '../support/hashers.js';
import { seeded } from '../support/seeded.js';
import { auditAtRest } from './audit.js';
import { READ_EVERYTHING } from './calls.js';
import { MIXES, randomProgram } from './programs.js';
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

test.each([
  { hash: 'good', memoryBytes: 2 ** 22, wasKilled: false },
  { hash: 'constant', memoryBytes: 2 ** 18, wasKilled: false, maxEntries: 2, mayEvict: true },
  { hash: 'few-bit', memoryBytes: 2 ** 22, wasKilled: true },
])('free-running threads are linearizable: $hash hash, a kill: $wasKilled', (setting) =>
  seeded(async (random) => {
    const { hash, wasKilled } = setting;
    const options = { ...setting, workers: RACERS, idempotencyTtlMs: 5 };
    const host = joinEmbeddedHost(createHandle(options), { hasher: HASHERS[hash] });
    const shared = { hash, events: newCell(), barrier: newCell(), racers: RACERS };
    const start = (thread, program, isEndless = false) =>
      startRunner({ ...shared, handle: host.handleFor(thread), program, isEndless });

    const shape = { mix: MIXES.everything, ttlsMs: [1, 2, 5] };
    // The victim takes no snapshots, since it would leave one open each time round its program.
    const victimShape = { ...shape, mix: shape.mix.filter((kind) => kind !== 'snapshot') };
    const runners = Array.from({ length: RACERS }, (_, thread) =>
      wasKilled && thread === 0
        ? start(thread, randomProgram(random, CALLS, victimShape), true)
        : start(thread, randomProgram(random, CALLS, shape)),
    );
    if (wasKilled) {
      const events = () => Atomics.load(shared.events, 0);
      await expect.poll(events, { interval: 1, timeout: 60_000 }).toBeGreaterThan(CALLS);
      await runners[0].worker.terminate();
      host.workerExited(0);
    }
    const history = await Promise.all(runners.map(({ calls }) => calls));
    history.push(await start(0, READ_EVERYTHING).calls);

    expect(history.flat().length).toBeGreaterThan((RACERS - 1) * CALLS);
    judge({ history, audit: auditAtRest(host.store), wasKilled }, options);
  })(),
);
