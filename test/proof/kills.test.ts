import { expect, test, vi } from 'vitest';
import { auditStore } from '../../dist/store/embedded/audit.js';
import { requestAlone } from '../support/connections.js';
import { startSupervised } from '../support/supervised.js';
import { leakBoundBytes } from './leak-bound.js';

const KILLS = process.env.TALLYCACHE_SOAK ? 100 : 4;
const ACCOUNTS = ['a', 'b', 'c', 'd'].map((name) => `account:${name}`);
const METERS = ['a', 'b', 'c'].map((name) => `meter:${name}`);
const OPS_PER_BATCH = 200;

/** The most that the load below can be in the middle of, in the checker's terms. */
const LARGEST_CALLS = [
  { kind: 'snapshot', start: 0 },
  { idempotencyKey: '', operations: [{ key: `${ACCOUNTS[0]}:0:1000000:${OPS_PER_BATCH}` }] },
];

test(
  `through ${KILLS} kills, retries count once, snapshots add up and the heap is accounted for`,
  { timeout: 120_000 + KILLS * 10_000 },
  async () => {
    const { supervisor, host, url, stop } = await startSupervised({
      memory: '1gb',
      idempotencyTtl: '1h',
    });

    const untilAnswered = async (path, body?) => {
      const init = body && { method: 'POST', body: JSON.stringify(body) };
      for (;;) {
        const reply = await fetch(url + path, init)
          .then((response) => response.json())
          .catch(() => undefined);
        if (reply !== undefined) return reply;
      }
    };
    let isLoading = true;
    const repeat = async (step) => {
      for (let round = 0; isLoading; round++) await step(round);
    };

    const keysSent = Object.fromEntries(METERS.map((key) => [key, 0n]));
    const meter = (client) => async (round) => {
      const ops = Array.from({ length: OPS_PER_BATCH }, (_, index) => ({
        op: 'counter.increment',
        key: METERS[index % METERS.length],
        idempotencyKey: `${client}:${round}:${index}`,
      }));
      const { results } = await untilAnswered('/v1/batch', { ops });
      expect(results.filter(({ status }) => status !== 200)).toEqual([]);
      for (const { key } of ops) keysSent[key]++;
    };
    const transfer = (client) => async (round) => {
      const ops = [-7, 3, 4].map((by, index) => {
        return { op: 'counter.increment', key: ACCOUNTS[(client + round + index) % 4], by };
      });
      expect(await untilAnswered('/v1/batch', { ops, atomic: true })).toHaveProperty('results');
    };
    const sums = new Set();
    const sumSnapshot = async () => {
      const { id } = host.store.takeSnapshot(3_600_000);
      await untilAnswered('/healthz');
      const values = ACCOUNTS.map((key) => host.store.readAt({ op: 'counter.get', key }, id));
      sums.add(values.reduce((sum, { value = 0n }) => sum + value, 0n));
      expect(host.store.releaseSnapshot(id).outcome).toBe('done');
    };
    const killAtRandom = async () => {
      for (let kill = 0; kill < KILLS; kill++) {
        const id = Math.round(Math.random());
        const served = async () => (await untilAnswered('/v1/stats')).workers[id].requests;
        const enough = (await served()) + 20;
        // New connections, as the pooled ones are all on the other worker by now.
        const knock = () => requestAlone(`${url}/healthz`).catch(() => undefined);
        await vi.waitUntil(() => knock().then(async () => (await served()) >= enough), {
          timeout: 60_000,
          interval: 1,
        });
        await supervisor.terminateWorker(id);
      }
    };

    const clients = [meter(0), meter(1), meter(2), transfer(0), transfer(1), sumSnapshot];
    const running = [...clients.map(repeat), killAtRandom()];
    try {
      await Promise.race(running);
    } finally {
      isLoading = false;
      await Promise.all(running).finally(stop);
    }

    const valueOf = (key) => host.store.execute({ op: 'counter.get', key }).value;
    expect(Object.fromEntries(METERS.map((key) => [key, valueOf(key)]))).toEqual(keysSent);
    expect(sums).toEqual(new Set([0n]));
    const { leakedBytes } = auditStore(host.store.state);
    expect(leakedBytes).toBeLessThanOrEqual(KILLS * leakBoundBytes(LARGEST_CALLS));
  },
);
