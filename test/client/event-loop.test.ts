/** The caller's event loop may be blocked, or its timers fake. Neither is the service's fault. */
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { afterAll, describe, expect, test } from 'vitest';
import { TallycacheStore } from '../../src/adapters/express-rate-limit.js';
import { startService } from '../support/service.js';
import { collect, startMock, times, TRANSPORTS } from './support.js';

const service = await startService();
afterAll(() => service.stop());
const { url } = service;

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
const RULE = { limit: 1, per: '1h' };

describe('a caller that blocks its event loop', () => {
  const clients = TRANSPORTS.map(({ createClient }) => createClient({ url }));
  const options = { ...RULE, timeoutMs: 1000, onError: 'allow' };
  const [{ createClient }] = TRANSPORTS;

  test.each([
    ['before the request leaves', [1100]],
    ['while the reply comes', [0, 1100]],
    ['in two turns', [1100, 1100]],
  ])('%s gets its answers', async (_, stalls) => {
    const key = randomUUID();
    await Promise.all(clients.map(({ limits }) => limits.take(key, RULE)));
    const { timeoutMs } = options;
    const outcomes = Promise.all(
      clients.map((client) =>
        Promise.all([
          client.limits.take(key, options).then(({ allowed, error }) => error ?? allowed),
          new TallycacheStore({ client }).increment(randomUUID()).then((hits) => hits.totalHits),
          client.cache.delete(key, { timeoutMs }),
          collect(client.export({ timeoutMs })).then(() => 'whole'),
        ]),
      ),
    );
    for (const ms of stalls) await (block(ms), nextTurn());
    expect(await outcomes).toEqual(clients.map(() => [false, 1, false, 'whole']));
  });

  test('gets the verdicts of calls that wait for a request', async () => {
    const refusal = { status: 429, code: 'rate_limited', allowed: false };
    const { limits } = createClient({
      async fetch(_, { body }) {
        await nextTurn().then(nextTurn);
        return Response.json({ results: JSON.parse(body).ops.map(() => refusal) });
      },
    });
    const takes = times(4200, () => limits.take('a', options));
    await nextTurn();
    block(1100);
    expect((await Promise.all(takes)).filter(({ allowed }) => allowed)).toHaveLength(0);
  });

  test('in every turn still sees an outage', async () => {
    const silent = createClient({ url: await startMock(() => {}) });
    let result;
    silent.limits.take('a', { ...options, timeoutMs: 20 }).then((taken) => (result = taken));
    for (let turn = 0; turn < 30 && !result; turn++) await (block(25), nextTurn());
    expect(result).toMatchObject({ allowed: true, error: { code: 'timeout' } });
  });
});

describe.each(['client-node', 'client'])('%s, imported under fake timers', (build) => {
  const sinon = (options) => `require('@sinonjs/fake-timers').install(${options})`;
  test.each([
    ['of sinon', sinon(`{ toNotFake: ['nextTick', 'queueMicrotask'] }`)],
    // Jest fakes the ticks of a copy of `process`, which Node itself does not use.
    [
      "like Jest's",
      `${sinon(`{ toNotFake: ['nextTick', 'queueMicrotask'] }`)};
      const realTick = process.nextTick;
      process.nextTick = Object.assign(function nextTick() {}, { clock: {} });
      require('node:module').syncBuiltinESMExports();
      process.nextTick = realTick`,
    ],
    ['of node:test', `require('node:test').mock.timers.enable()`],
  ])('%s, is answered', async (_, install) => {
    const script = `${install};
      import(${JSON.stringify(new URL(`../../dist/${build}/index.js`, import.meta.url))}).then(async ({ createClient }) => {
        const client = createClient({ url: '${url}' });
        const add = () => client.counters.increment('${randomUUID()}');
        for (let i = 0; i < 3; i++) await add();
        await Promise.all([add(), add()]);
        const { value } = await client.getOrCompute('${randomUUID()}', async () => JSON.parse(JSON.stringify(await add())));
        require('node:fs').writeSync(1, String(value));
        process.exit();
      });`;
    const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], {
      timeout: 20_000,
    });
    expect(stdout).toBe('6');
  });
});
