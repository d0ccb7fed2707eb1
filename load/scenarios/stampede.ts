import { writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from '../process/ports.js';
import { audit } from '../proof/audit.js';
import { expectStatus, jsonOf, valueOf } from '../proof/http.js';
import { newFolder, type Outcome, type Scenario, type Stage } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { auditWorkers, readWorkerCounts } from '../proof/workers.js';
import { CALLERS, ConcurrentCallers } from './stampede/callers.js';

type Compute = () => Promise<string>;

export const stampede: Scenario = {
  name: 'stampede',
  summary: `${CALLERS} callers miss one key at once, and its origin gets one call`,
  requests: { full: 20 * CALLERS, quick: 4 * CALLERS },

  async run(stage) {
    let compute: Compute = () => Promise.reject(new Error('no caller has been sent yet'));
    const originUrl = await startOrigin(stage, () => compute());
    const config = join(await newFolder(stage), 'config.json');
    const loader = { url: `${originUrl}/{key}`, ttl: '1h', timeout: '1m' };
    await writeFile(config, JSON.stringify({ loaders: { origin: loader } }));
    const session = await stage.open(['--config', config]);
    const rounds = Math.ceil(stage.requests / (2 * CALLERS));
    return prove(session, originUrl, rounds, (answer) => (compute = answer));
  },
};

async function prove(
  session: Session,
  originUrl: string,
  rounds: number,
  answerWith: (compute: Compute) => void,
): Promise<Outcome> {
  const callers = new ConcurrentCallers(() => countWaiters(session));
  // Each computation draws a number, so that no earlier value can pass for the new one.
  const serials = session.newCounter();
  answerWith(async () => {
    await callers.onComputation();
    const reply = await session.send({ method: 'POST', path: `/v1/counters/${serials.key}` });
    serials.replies.push(valueOf(reply));
    return String(valueOf(reply));
  });
  const ways = [
    { name: 'loader', key: 'origin/hot', call: () => throughLoader(session, 'origin/hot') },
    { name: 'leases', key: 'hot', call: () => throughLease(session, 'hot', originUrl) },
  ];

  const before = await readWorkerCounts(session);
  for (let round = 1; round <= rounds; round++) {
    for (const { name, key, call } of ways) {
      const label = `${name}, round ${round}`;
      const values = [...(await callers.run(label, call))];
      if (values.join() !== String(serials.replies.at(-1))) {
        callers.problems.push(`${label}: not every caller got the value just computed`);
      }
      await expire(session, key);
    }
  }
  const traffic = callers.traffic();
  const { serving, problems } = auditWorkers(
    before,
    await readWorkerCounts(session),
    traffic.requests,
    session.mayHaveOneWorker,
  );
  await session.readTotals([serials]);
  return {
    measurement: { ...traffic, workers: serving, problems: [...callers.problems, ...problems] },
    ...audit([serials]),
  };
}

async function throughLoader(session: Session, key: string): Promise<string> {
  const reply = await session.send({ method: 'GET', path: `/v1/loaders/${key}` });
  expectStatus(reply, 200);
  return reply.body;
}

async function throughLease(session: Session, key: string, originUrl: string): Promise<string> {
  const reply = await session.send({ method: 'POST', path: `/v1/leases/${key}?hold=1m` });
  if (reply.status === 200) return reply.body;
  const lease = encodeURIComponent(String(jsonOf(reply, 201).lease));
  const body = await (await fetch(originUrl)).text();
  const path = `/v1/cache/${key}?ttl=1h&lease=${lease}`;
  expectStatus(await session.send({ method: 'PUT', path, body }), 201);
  return body;
}

/** Swaps in an entry that expires at once. A short ttl on the real one could end in mid-round. */
async function expire(session: Session, key: string): Promise<void> {
  const path = `/v1/cache/${key}?ttl=1ms`;
  expectStatus(await session.send({ method: 'PUT', path, body: 'expired' }), 204);
  await sleep(10);
  expectStatus(await session.send({ method: 'GET', path: `/v1/cache/${key}` }), 404);
}

/** Each instance knows only its own. */
async function countWaiters(session: Session): Promise<number> {
  const replies = await Promise.all(
    session.urls.map((url) => session.send({ method: 'GET', path: '/v1/stats' }, url)),
  );
  return replies.reduce((sum, reply) => sum + Number(jsonOf(reply).waiters), 0);
}

/** Starts an HTTP server that answers each call with what `compute` gives. Resolves to its URL. */
async function startOrigin(stage: Stage, compute: Compute): Promise<string> {
  const server = createServer((_request, response) => {
    compute().then(
      (value) => response.end(value),
      (error: unknown) => response.writeHead(500).end(String(error)),
    );
  });
  stage.defer(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${await listen(server)}`;
}
