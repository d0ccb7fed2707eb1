import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { audit } from '../proof/audit.js';
import { expectStatus, jsonOf, valueOf } from '../proof/http.js';
import type { Outcome, Scenario } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { auditWorkers, readWorkerCounts } from '../proof/workers.js';
import { CALLERS, ConcurrentCallers } from './stampede/callers.js';

type Compute = () => Promise<string>;

export const stampede: Scenario = {
  name: 'stampede',
  summary: `${CALLERS} callers miss one key at once, and its origin gets one call`,
  requests: { full: 20 * CALLERS, quick: 4 * CALLERS },

  async run(stage) {
    const folder = await mkdtemp(join(tmpdir(), 'tallycache-load-'));
    let compute: Compute = () => Promise.reject(new Error('no caller has been sent yet'));
    const origin = await startOrigin(() => compute());
    try {
      const config = join(folder, 'config.json');
      const loader = { url: `${origin.url}/{key}`, ttl: '1h', timeout: '1m' };
      await writeFile(config, JSON.stringify({ loaders: { origin: loader } }));
      const session = await stage.open(['--config', config]);
      const rounds = Math.ceil(stage.requests / (2 * CALLERS));
      return await prove(session, origin.url, rounds, (answer) => (compute = answer));
    } finally {
      origin.close();
      await rm(folder, { recursive: true });
    }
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

export interface Origin {
  readonly url: string;
  close(): void;
}

/** A real HTTP server on loopback, which answers each call with what `compute` gives. */
async function startOrigin(compute: () => Promise<string>): Promise<Origin> {
  const server = createServer((_request, response) => {
    compute().then(
      (value) => response.end(value),
      (error: unknown) => response.writeHead(500).end(String(error)),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}
