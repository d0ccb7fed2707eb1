import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatCount } from '../format.js';
import { listen } from '../process/ports.js';
import { hasPrometheus, Prometheus, type Series } from '../process/prometheus.js';
import { until } from '../process/until.js';
import { Caller } from '../proof/caller.js';
import { expectStatus, valueOf } from '../proof/http.js';
import { type Job, JobGroup } from '../proof/job-group.js';
import { type Scenario, Skip, type Stage } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';

const INTERVALS = ['700ms', '1s'];
const CLIENTS = 16;
/** Spreads the keys over several scrapes. */
const PAUSE_MS = 30;
const REQUESTS_PER_KEY = 2;
const METRIC = 'tallycache_counter_increments_total';

export const scrapes: Scenario = {
  name: 'scrapes',
  summary: 'two Prometheus servers see each short-lived key rise from 0 to its increments',
  requests: { full: 2000, quick: 2000, soak: 16_000 },

  async run(stage) {
    if (process.env.CI !== 'true' && !hasPrometheus())
      throw new Skip('needs prometheus on the PATH');
    const session = await stage.open(['--publish-interval', '50ms']);
    const servers = await startServers(stage, session);
    const caller = new Caller(session);
    const totals = new Map<string, number>();

    const measurement = await session.measure(async (observer) => {
      const job: Job = () => countBriefly(session.newCounter().key, caller, totals);
      const jobGroup = JobGroup.untilTotal(
        observer,
        () => totals.size * REQUESTS_PER_KEY,
        stage.requests,
      );
      await jobGroup.run(Array<Job>(CLIENTS).fill(job));
      return caller.traffic();
    });
    const acknowledged = [...totals.values()].reduce((sum, total) => sum + total, 0);

    const outcome = { lost: 0, problems: [] as string[], notes: [] as string[] };
    for (const [index, server] of servers.entries()) {
      const name = `the server that scrapes every ${INTERVALS[index]}`;
      await until(`${name} to see every key come and go`, () => hasSeenAll(server, acknowledged));
      const check = async (job: string): Promise<ReturnType<typeof compareRises>> =>
        compareRises(totals, await server.query(`${METRIC}{job="${job}"}[1h]`));
      const { lost, problems } = await check('direct');
      outcome.lost = Math.max(outcome.lost, lost);
      outcome.problems.push(...problems.map((problem) => `${name}: ${problem}`));
      const control = await check('control');
      if (control.lost === 0) outcome.problems.push(`${name}: the control missed no increment`);
      outcome.notes.push(
        `${name} has ${formatCount(totals.size - problems.length)} of ${formatCount(totals.size)} keys right, and ${formatCount(totals.size - control.problems.length)} in the control`,
      );
    }
    return { measurement, acknowledged, ...outcome };
  },
};

async function startServers(stage: Stage, session: Session): Promise<Prometheus[]> {
  const direct = session.urls.map((url) => new URL(url).host);
  const control = [await startControlRelay(stage, session)];
  const servers: Prometheus[] = [];
  for (const interval of INTERVALS) {
    const server = await Prometheus.start({ direct, control }, interval);
    stage.defer(() => server.stop());
    servers.push(server);
  }
  // Two scrapes show the service a server's interval.
  const scraped = 'sum_over_time(up[1h]) >= 2';
  for (const server of servers)
    await until('the first scrapes', async () => (await server.query(scraped)).length > 1);
  return servers;
}

/** The relay hides that Prometheus is asking, so series do not begin at 0: the check must fail. */
async function startControlRelay(stage: Stage, session: Session): Promise<string> {
  const relay = createServer((_, response) => {
    session.send({ method: 'GET', path: '/metrics' }).then(
      ({ body }) => response.setHeader('content-type', 'text/plain; version=0.0.4').end(body),
      () => response.destroy(),
    );
  });
  const port = await listen(relay);
  stage.defer(async () => {
    relay.close().closeAllConnections();
    await once(relay, 'close');
  });
  return `127.0.0.1:${port}`;
}

/** Every other key is deleted, and the rest expire. */
async function countBriefly(
  key: string,
  caller: Caller,
  totals: Map<string, number>,
): Promise<void> {
  const path = `/v1/counters/${key}`;
  const expires = totals.size % 2 === 0;
  const by = randomInt(1, 1001);
  totals.set(key, by);
  const query = `?by=${by}${expires ? '&ttl=200ms' : ''}`;
  valueOf(await caller.send({ method: 'POST', path: path + query }));
  await sleep(PAUSE_MS);
  if (expires) return;
  valueOf(await caller.send({ method: 'POST', path }));
  totals.set(key, by + 1);
  expectStatus(await caller.send({ method: 'DELETE', path }), 200);
}

async function hasSeenAll(server: Prometheus, acknowledged: number): Promise<boolean> {
  // In one query, since a scrape that fails also ends every series.
  const total = `sum(tallycache_increments_total{job="direct"}) >= ${acknowledged}`;
  return (await server.query(`${total} unless count(${METRIC}{job="direct"})`)).length > 0;
}

/** Each key's series must begin at 0, and rise by exactly the key's increments. */
export function compareRises(
  acknowledged: Map<string, number>,
  series: Series[],
): { lost: number; problems: string[] } {
  const valuesByKey = new Map(series.map(({ labels, values }) => [labels.key, values]));
  let lost = 0;
  const problems: string[] = [];
  for (const [key, total] of acknowledged) {
    const values = valuesByKey.get(key) ?? [];
    const rise = riseOf(values);
    lost += Math.max(0, total - rise);
    if (values.length === 0) problems.push(`${key}: has no samples`);
    else if (values[0] !== 0 || rise !== total)
      problems.push(`${key}: began at ${values[0]} and rose by ${rise}, but ${total} acknowledged`);
  }
  return { lost, problems };
}

/** As `increase()` counts, without its extrapolation: after a fall, the series rose from 0. */
function riseOf(values: number[]): number {
  return values
    .slice(1)
    .reduce((rise, value, at) => rise + (value < values[at] ? value : value - values[at]), 0);
}
