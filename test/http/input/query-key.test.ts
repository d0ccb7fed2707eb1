import { expect, test } from 'vitest';
import { ROUTES } from '../../../src/service/routes.js';
import { startLoader } from '../../spaces/cache/memo/support.js';
import { expectProblem, startApp } from '../support.js';

const KEYED_ROUTES = ROUTES.filter(({ path }) => path.endsWith('{key}'));

test.each(['a//b', 'x/../y', '-', 'a+b &key=%2F#é'])(
  'every route takes the key %j from the query',
  async (key) => {
    const { send } = await startApp({ policies: { api: { rules: [{ limit: 1, per: '1s' }] } } });
    const used = new Set();
    const encoded = encodeURIComponent(key);
    const inQuery = (route, rest = '', body?) => {
      used.add(`${route}/{key}`);
      return send(`${route}/-?key=${encoded}${rest}`, body);
    };
    const inPath = (route) => send(`${route}/${encoded}`);

    await inQuery('PUT /v1/counters', '&value=5');
    await inQuery('POST /v1/counters', '&by=2');
    expect((await inPath('GET /v1/counters')).json.value).toBe(7);
    expect((await inQuery('GET /v1/counters')).json.value).toBe(7);
    expect((await inQuery('DELETE /v1/counters')).json.value).toBe(7);

    await inQuery('PUT /v1/cache', '', 'value');
    expect((await inPath('GET /v1/cache')).text).toBe('value');
    expect((await inQuery('PATCH /v1/cache', '&ttl=1h')).status).toBe(204);
    expect((await inQuery('GET /v1/cache')).text).toBe('value');
    expect((await inQuery('DELETE /v1/cache')).status).toBe(204);

    const { lease } = (await inQuery('POST /v1/leases')).json;
    expectProblem(await send(`POST /v1/leases/${encoded}?wait=0`), 409, 'still_computing');
    expect((await inQuery('PATCH /v1/leases', `&lease=${lease}`)).status).toBe(204);
    expect((await inQuery('DELETE /v1/leases', `&lease=${lease}`)).status).toBe(204);

    const rule = '&limit=5&per=1h&window=fixed';
    expect((await inQuery('POST /v1/limits', rule)).json.used).toBe(1);
    expect((await send(`GET /v1/limits/${encoded}?${rule.slice(1)}`)).json.used).toBe(1);
    expect((await inQuery('DELETE /v1/limits')).status).toBe(204);
    expect((await inQuery('GET /v1/limits', rule)).json.used).toBe(0);
    await inQuery('PUT /v1/limits', '&policy=api', { rules: { default: { limit: 9 } } });
    expect((await send(`GET /v1/limits/${encoded}?policy=api`)).json.limit).toBe(9);
    expect((await inQuery('GET /v1/usage')).json.policies[0].rules[0].limit).toBe(9);

    const untried = KEYED_ROUTES.map(({ name }) => name).filter((name) => !used.has(name));
    expect(untried).toEqual(['GET /v1/loaders/{name}/{key}']);
  },
);

test("a loader's name stays in the path", async () => {
  const { get, send } = await startLoader({}, { answer: (req, res) => res.end(req.url) });
  const { text } = await get('-?key=a//b');
  expect(decodeURIComponent(text)).toBe('/items/a//b');
  expect((await send('GET /v1/cache/o/a//b')).text).toBe(text);
  for (const key of ['..', 'a/../b', 'k'.repeat(1023)])
    expectProblem(await get(`-?key=${key}`), 400, 'invalid_key');
  expectProblem(await get('a/-?key=b'), 400, 'invalid_argument');
  expectProblem(await send('GET /v1/loaders/-?key=o/a'), 400, 'invalid_argument');
});

test('the key may be in a body of arguments, and both forms share an idempotency key', async () => {
  const { send } = await startApp();
  const headers = { 'idempotency-key': 'k' };
  await send('POST /v1/counters/a', '', headers);
  const repeat = await send('POST /v1/counters/-', { key: 'a' }, headers);
  expect([repeat.json.value, repeat.headers['idempotent-replayed']]).toEqual([1, 'true']);
});

test.each([
  ['a?key=b', 'invalid_argument'],
  ['-?key=a&key=b', 'invalid_argument'],
  ['-?key=%ff', 'invalid_argument'],
  ['-?key=', 'invalid_key'],
  ['-?key=..', 'invalid_key'],
  [`-?key=${'k'.repeat(1025)}`, 'invalid_key'],
])('refuses a bad use, number %#', async (target, code) => {
  const { send } = await startApp();
  expectProblem(await send(`POST /v1/counters/${target}`), 400, code);
  expect((await send('GET /v1/counters')).json.items).toEqual([]);
});
