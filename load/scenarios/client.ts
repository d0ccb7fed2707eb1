import { createHistogram, type RecordableHistogram } from 'node:perf_hooks';
import { type Client, importClient } from '../built-client.js';
import { formatCount } from '../format.js';
import { freePorts } from '../process/ports.js';
import { until } from '../process/until.js';
import { audit, type Ledger } from '../proof/audit.js';
import { trafficOf } from '../proof/drive.js';
import { type Job, JobGroup } from '../proof/job-group.js';
import { newFolder, type Outcome, type Scenario } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { CuttingRelay } from './client/cutting-relay.js';

const COUNTERS = 100;
const MAX_CALLERS = 64;
/** How many callers each client has. Lone calls and batched calls take different routes. */
const MIXED_CALLERS = [1, 1, 1, 1, 2, 2, 4, 4, 8, 8, 16, 16, 32, MAX_CALLERS];
/** One client may need only one connection, and so only one worker. */
const BUSY_CLIENTS = 16;
/** The default of 3 would leave a call in 160,000 without a reply. */
const RETRIES = 10;
const CALLS_AROUND_RESTART = 5000;

export const clientCuts: Scenario = {
  name: 'client-cuts',
  summary: 'increments through the client, behind a relay that cuts replies at random',
  requests: { full: 100_000, quick: 15_000, soak: 1_000_000 },

  async run(stage) {
    const { createClient } = await importClient();
    // This flag only repeats the default. Any flag gets the scenario a service of its own, so the
    // relay meets no token or TLS.
    const session = await stage.open(['--idempotency-ttl', '2m']);
    const relay = new CuttingRelay(session.urls);
    const url = await relay.listen();
    stage.defer(() => relay.close());
    const callers = MIXED_CALLERS.flatMap((count) =>
      Array<Client>(count).fill(createClient({ url, retries: RETRIES })),
    );
    const outcome = await incrementThrough(callers, session, stage.requests);
    if (relay.cuts === 0) outcome.problems.push('no reply was cut');
    return { ...outcome, notes: [`${formatCount(relay.cuts)} replies cut`] };
  },
};

export const clientSmallHeap: Scenario = {
  name: 'client-small-heap',
  summary: 'default increments through the client at full speed, on a heap of 32 MB',
  requests: { full: 2_000_000, quick: 300_000, soak: 20_000_000 },

  async run(stage) {
    const { createClient } = await importClient();
    const session = await stage.open(['--memory', '32mb']);
    const clients = Array.from({ length: BUSY_CLIENTS }, () =>
      createClient({ url: session.urls[0] }),
    );
    const callers = clients.flatMap((client) => Array<Client>(MAX_CALLERS).fill(client));
    return incrementThrough(callers, session, stage.requests);
  },
};

export const clientRestart: Scenario = {
  name: 'client-restart',
  summary: 'default clients increment through a restart with a million counters; no call fails',
  // Here the figures are not requests, but the counters that the service holds.
  requests: { full: 1_000_000, quick: 100_000 },

  async run(stage) {
    const { createClient } = await importClient();
    const folder = await newFolder(stage);
    const [port] = await freePorts(1);
    const session = await stage.open(['--data-dir', folder, '--port', String(port)]);
    const [url] = session.urls;
    const control = createClient({ url, outageMs: 0 });
    const keys = Array.from({ length: stage.requests }, (_, index) => `held:${index}`);
    await control.counters.countLines(keys.join('\n'), { timeoutMs: 60_000 });

    const counters = session.newCounters(COUNTERS);
    const latencyMicros = createHistogram();
    let [made, controlFailures, callsAtRestart] = [0, 0, Infinity];
    const jobs = MIXED_CALLERS.flatMap((count) =>
      Array<Job>(count).fill(
        incrementJob(createClient({ url }), () => counters[made++ % COUNTERS], latencyMicros),
      ),
    );
    const jobGroup = new JobGroup(
      session.observer,
      () => made >= callsAtRestart + CALLS_AROUND_RESTART,
    );
    const startMs = performance.now();
    await jobGroup.run([
      ...jobs,
      () =>
        control.counters.increment('control').then(
          () => {},
          () => void controlFailures++,
        ),
      async () => {
        await until(
          'the load to build up',
          () => jobGroup.isEnding || made >= CALLS_AROUND_RESTART,
        );
        await session.instance.restart();
        callsAtRestart = made;
        await until('the load to go on', () => jobGroup.isEnding);
      },
    ]);
    const traffic = trafficOf(made, performance.now() - startMs, latencyMicros);
    const measurement = await session.measurementAfterRestarts(traffic);
    await session.readTotals(counters);
    const outcome = audit(counters);
    const { count } = await control.counters.top(1, { prefix: 'held:' });
    if (count !== keys.length)
      outcome.problems.push(`${count} of ${keys.length} counters came back`);
    const notes = [
      `${formatCount(count)} counters; a client with outageMs 0 had ${controlFailures} calls fail`,
    ];
    return { measurement, ...outcome, notes };
  },
};

function incrementJob(client: Client, next: () => Ledger, latencyMicros: RecordableHistogram): Job {
  return async () => {
    const { key, replies } = next();
    const startMs = performance.now();
    const { value } = await client.counters.increment(key);
    latencyMicros.record(Math.max(1, Math.round((performance.now() - startMs) * 1000)));
    replies.push(Number(value));
  };
}

/** Each caller makes one call after another. A call that rejects fails the scenario. */
async function incrementThrough(
  callers: Client[],
  session: Session,
  calls: number,
): Promise<Outcome> {
  const counters = session.newCounters(COUNTERS);
  const latencyMicros = createHistogram();
  let made = 0;
  const next = (): Ledger => counters[made++ % COUNTERS];
  const jobs = callers.map((client) => incrementJob(client, next, latencyMicros));

  const measurement = await session.measure(async (observer) => {
    const startMs = performance.now();
    await JobGroup.untilTotal(observer, () => made, calls).run(jobs);
    return trafficOf(made, performance.now() - startMs, latencyMicros);
  }, MAX_CALLERS);
  await session.readTotals(counters);
  return { measurement, ...audit(counters) };
}
