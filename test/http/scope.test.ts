import { expect, test } from 'vitest';
import { ROUTES } from '../../src/service/routes.js';
import { startOrigin } from '../spaces/cache/memo/support.js';
import { expectProblem, startApp } from './support.js';

const tokens = [
  { name: 'acme', secret: 'acme', access: 'write', prefix: 'acme:' },
  { name: 'acme-too', secret: 'acme-too', access: 'write', prefix: 'acme:' },
  { name: 'viewer', secret: 'viewer', access: 'read', prefix: 'acme:' },
  { name: 'ops', secret: 'ops', access: 'write', prefix: '' },
];
const RULE = 'limit=9&per=1h';
const exportOf = (...keys) =>
  [
    { format: 'tallycache-export', version: 1 },
    ...keys.map((key) => ({ kind: 'counter', key, value: 7 })),
    { kind: 'end', count: keys.length },
  ]
    .map((line) => `${JSON.stringify(line)}\n`)
    .join('');

async function start() {
  const origin = await startOrigin((_, res) => res.end('loaded'));
  const app = await startApp({
    settings: { token: 'root', tokens },
    loaders: { o: `${origin.url}/{key}` },
    policies: { p: { rules: [{ limit: 9, per: '1h' }] } },
    killWorker: async () => true,
  });
  const as = (token) => (line, body?, headers?) =>
    app.send(line, body, {
      authorization: `Bearer ${token}`,
      'tallycache-token': token,
      ...headers,
    });
  const root = as('root');
  for (const key of ['acme:a', 'secret']) {
    await root(`POST /v1/counters/${key}`);
    await root(`PUT /v1/cache/${key}`, key);
    await root(`POST /v1/limits/${key}?${RULE}`);
  }
  const others = async () =>
    (await root('GET /v1/export')).text
      .split('\n')
      .filter((line) => /"key":"(?!acme:)/.test(line))
      .sort();
  return { as, root, acme: as('acme'), others, origin };
}

/** For each route, requests that would show or change a key outside the prefix. */
const TRESPASSES = {
  'POST /v1/counters/{key}': [
    ['secret'],
    ['-?key=secret'],
    ['-', { key: 'secret' }],
    ['acme'],
    ['x/acme:'],
  ],
  'GET /v1/counters/{key}': [['secret']],
  'PUT /v1/counters/{key}': [['secret?value=5']],
  'DELETE /v1/counters/{key}': [['secret']],
  'POST /v1/counters': [
    ['', 'secret'],
    ['', 'acme'],
    ['', `${'acme:a\n'.repeat(20_000)}secret`],
  ],
  'GET /v1/cache/{key}': [['secret']],
  'PUT /v1/cache/{key}': [['secret', 'x']],
  'PATCH /v1/cache/{key}': [['secret?ttl=1']],
  'DELETE /v1/cache/{key}': [['secret']],
  'POST /v1/limits/{key}': [[`secret?${RULE}`]],
  'GET /v1/limits/{key}': [[`secret?${RULE}`]],
  'PUT /v1/limits/{key}': [['secret?policy=p']],
  'DELETE /v1/limits/{key}': [['secret']],
  'GET /v1/usage/{key}': [['secret']],
  'GET /v1/gate/{policy}': [['p']],
  'POST /v1/leases/{key}': [['secret']],
  'PATCH /v1/leases/{key}': [['secret?lease=x']],
  'DELETE /v1/leases/{key}': [['secret?lease=x']],
  'GET /v1/loaders/{name}/{key}': [['o/acme:a'], ['o/-?key=acme:a']],
  'POST /v1/batch': [false, true].map((atomic) => [
    '',
    { atomic, ops: ['acme:a', 'secret'].map((key) => ({ op: 'counter.increment', key })) },
  ]),
  'POST /v1/import': [['', exportOf('secret')]],
  'GET /metrics': [['']],
  'GET /v1/stats': [['']],
  'POST /debug/workers/{id}/kill': [['0/kill']],
};
/** These see only the token's own keys. */
const SUMS = 'GET /v1/sums';
const WALKS = [
  'GET /v1/export',
  ...['counters', 'cache', 'limits'].flatMap((space) => [
    `GET /v1/${space}`,
    `DELETE /v1/${space}`,
  ]),
];
/** These show and change no key. */
const KEYLESS = ['POST /v1/snapshots', 'DELETE /v1/snapshots/{id}'];

test('every route that needs a token is in one of the lists', () => {
  const guarded = ROUTES.filter(({ access }) => access !== 'public').map(({ name }) => name);
  expect([...Object.keys(TRESPASSES), SUMS, ...WALKS, ...KEYLESS].sort()).toEqual(guarded.sort());
});

test('no route reaches a key outside the prefix', async () => {
  const { acme, others, origin } = await start();
  const before = await others();
  for (const [route, requests] of Object.entries(TRESPASSES)) {
    for (const [rest, body] of requests) {
      const reply = await acme(route.replace(/\{.*/, '') + rest, body);
      expect([route, rest, reply.status, reply.json.code]).toEqual([
        route,
        rest,
        403,
        'out_of_scope',
      ]);
    }
  }
  expect([await others(), origin.calls.length]).toEqual([before, 0]);
  expect((await acme('GET /v1/counters/acme:a')).json.value).toBe(1);
});

test('listings, rankings, sums, exports and clears see only its own keys', async () => {
  const { acme, others } = await start();
  const before = await others();
  for (const line of [
    ...WALKS.filter((route) => route.startsWith('GET')).map((route) => `${route}?`),
    'GET /v1/counters?top=9&',
    'GET /v1/cache?from=a&to=z&match=*e*&',
  ]) {
    for (const [prefix, hasOwn] of [
      ['', true],
      ['ac', true],
      ['acme:a', true],
      ['s', false],
    ]) {
      const { status, text } = await acme(`${line}prefix=${prefix}`);
      expect([line, status, text.includes('acme:a'), text.includes('secret')]).toEqual([
        line,
        200,
        hasOwn,
        false,
      ]);
    }
  }
  expect((await acme('GET /v1/counters?top=9')).json).toMatchObject({ count: 1, sum: 1 });
  for (const query of ['match={key}', 'match={key}&top=9', 'match={key}&from=a&limit=1']) {
    const { groups, cursor } = (await acme(`${SUMS}?${query}`)).json;
    expect([groups, cursor]).toEqual([[{ labels: { key: 'acme:a' }, count: 1, sum: 1 }], null]);
  }
  expect((await acme(`${SUMS}?match=s*`)).json.groups).toEqual([]);
  for (const route of WALKS.filter((it) => it.startsWith('DELETE'))) {
    expect((await acme(`${route}?match=*t`)).json).toEqual({ deleted: 0 });
    expect((await acme(`${route}?from=b`)).json).toEqual({ deleted: 0 });
    expect((await acme(`${route}?prefix=s`)).json).toEqual({ deleted: 0 });
    expect((await acme(`${route}?all=true`)).json).toEqual({ deleted: 1 });
  }
  expect(await others()).toEqual(before);
});

test('a refusal says where it happened, and its own keys work', async () => {
  const { acme, as } = await start();
  expect((await acme('POST /v1/counters', 'acme:b\n\nsecret\n')).json).toMatchObject({ line: 3 });
  expect(
    (await acme('POST /v1/batch', { ops: [{ op: 'cache.get', key: 'secret' }] })).json,
  ).toMatchObject({ index: 0 });
  expect(
    (await acme('POST /v1/import', exportOf('acme:c', 'secret', 'acme:d'))).json,
  ).toMatchObject({ applied: 1, line: 3 });
  expect((await acme('POST /v1/counters', 'acme:c\t3\n')).json).toEqual({ applied: 1 });
  expect((await as('viewer')('GET /v1/counters/acme:c')).json.value).toBe(10);
  expectProblem(await as('viewer')('POST /v1/counters/acme:c'), 403, 'read_only');
  expect((await as('ops')('GET /v1/stats')).status).toBe(200);
});

test("no token meets another's idempotency keys or sessions", async () => {
  const { as } = await start();
  const op = { op: 'counter.increment', key: 'acme:n' };
  const session = (name) => `session=${name.repeat(16)}&sequence=1`;
  const requests = [
    ['POST /v1/counters/acme:n', undefined, { 'idempotency-key': 'a' }],
    ['POST /v1/batch', { atomic: true, ops: [op] }, { 'idempotency-key': 'b' }],
    ['POST /v1/batch', { ops: [{ ...op, idempotencyKey: 'c' }] }],
    [`POST /v1/counters/acme:n?${session('d')}`],
    [`POST /v1/batch?${session('e')}`, { atomic: true, ops: [op] }],
    [`POST /v1/counters?${session('f')}`, 'acme:n'],
  ];
  const callers = ['root', 'acme', 'acme-too', 'ops'].map(as);
  for (const send of [...callers, ...callers]) {
    for (const request of requests) expect((await send(...request)).status).toBe(200);
  }
  expect((await as('root')('GET /v1/counters/acme:n')).json.value).toBe(
    callers.length * requests.length,
  );
});
