import { expect, test } from 'vitest';
import { seeded } from '../support/seeded.js';
import { startService } from '../support/service.js';
import { READ_EVERYTHING } from './calls.js';
import { checkLinearizable } from './checker/linearizability.js';
import { performOverHttp } from './http-calls.js';
import { MIXES, randomProgram } from './programs.js';

const CLIENTS = 4;
const CALLS = process.env.TALLYCACHE_SOAK === '1' ? 3000 : 250;
const IDEMPOTENCY_TTL_MS = 1000;
const SHAPE = {
  mix: MIXES.everything.filter((kind) => kind !== 'sweep' && kind !== 'reclaim'),
  ttlsMs: [5, 20, 100],
};

/** The service's clock is this one plus a constant, and the checker needs only differences. */
const nowMs = () => Number(process.hrtime.bigint() / 1_000_000n);

async function recordHistory(url, programs, halfWay) {
  const history = [];
  let events = 0;
  const play = async (program) => {
    let calls = (history[history.length] = []);
    let snapshot = 'none';
    for (const [index, planned] of program.entries()) {
      if (program === programs[0] && index === CALLS / 2) await halfWay();
      const call = { ...planned, snapshot, start: events++, startMs: nowMs() };
      calls.push(call);
      try {
        const result = await performOverHttp(url, call);
        Object.assign(call, { result, end: events++, endMs: nowMs() });
        if (result.outcome === 'snapshot') snapshot = result.id;
      } catch (error) {
        if (!['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'].includes(error.cause?.code)) throw error;
        // The call stays open for ever, so what follows is another client's.
        history.push((calls = []));
      }
    }
  };
  await Promise.all(programs.map(play));
  await play(READ_EVERYTHING);
  return history;
}

test.each([0, 1])('requests to two workers are linearizable, with %i killed', (kills) =>
  seeded(async (random) => {
    const flags = ['--fault-injection', '--idempotency-ttl', `${IDEMPOTENCY_TTL_MS}ms`];
    const service = await startService(flags);
    try {
      const programs = Array.from({ length: CLIENTS }, () => randomProgram(random, CALLS, SHAPE));
      const history = await recordHistory(service.url, programs, async () => {
        if (kills === 0) return;
        const { status } = await fetch(`${service.url}/debug/workers/0/kill`, { method: 'POST' });
        expect(status).toBe(204);
      });
      checkLinearizable(history, { idempotencyTtlMs: IDEMPOTENCY_TTL_MS });

      const unanswered = history.flat().filter(({ result }) => result === undefined);
      expect(unanswered.length).toBeLessThanOrEqual(kills * CLIENTS * 4);
      const { workers } = await (await fetch(`${service.url}/v1/stats`)).json();
      expect(workers.filter(({ requests }) => requests > CALLS / 10)).toHaveLength(2);
    } finally {
      await service.stop();
    }
  })(),
);
