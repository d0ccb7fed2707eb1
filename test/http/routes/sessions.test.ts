import { expect, test } from 'vitest';
import { MAX_SEQUENCE } from '../../../src/store/bounds.js';
import { expectProblem, startApp } from '../support.js';

const SESSION = 'session=0123456789abcdef';
const numbered = (line, sequence) =>
  `${line}${line.includes('?') ? '&' : '?'}${SESSION}&sequence=${sequence}`;
const isReplay = (reply) => reply.headers['idempotent-replayed'] === 'true';
const INCREMENT = { op: 'counter.increment', key: 'a' };

const WRITES = [
  ['POST /v1/counters/a?by=2', '', 3],
  ['PUT /v1/counters/a?value=9&expect=1', '', 9],
  ['DELETE /v1/counters/a', '', undefined],
  ['POST /v1/batch', { atomic: true, ops: [INCREMENT, { op: 'counter.get', key: 'a' }] }, 2],
  ['POST /v1/batch', { ops: [INCREMENT, INCREMENT] }, 3],
  ['POST /v1/counters', 'a\t4\na\n', 6],
];

test.each(WRITES)('%s %j applies once, and never after the next', async (line, body, value) => {
  const { send, count } = await startApp();
  await send('POST /v1/counters/a');
  const first = await send(numbered(line, 1), body);
  expect([first.status, isReplay(first), await count('a')]).toEqual([200, false, value]);

  await send('PUT /v1/counters/a?value=1');
  const repeat = await send(numbered(line, 1), body);
  expect(repeat.text.replaceAll(',"replayed":true', '')).toBe(first.text);
  await send(numbered('POST /v1/counters/a?by=0', 2));
  expect((await send(numbered(line, 1), body)).text).toContain('"code":"stale_sequence"');
  expect(await count('a')).toBe(1);
});

test('a repeat is marked, and a refusal stands although it would now pass', async () => {
  const { send, count } = await startApp();
  const withdraw = () => send(numbered('POST /v1/counters/a?by=-1&min=0', 1));
  expectProblem(await withdraw(), 409, 'out_of_bounds');
  await send('POST /v1/counters/a');
  const repeat = await withdraw();
  expectProblem(repeat, 409, 'out_of_bounds');
  expect([isReplay(repeat), await count('a')]).toEqual([true, 1]);
});

test('each op of a repeated batch is marked, whatever it came to', async () => {
  const { send } = await startApp();
  const ops = [
    { ...INCREMENT, max: 0 },
    { op: 'cache.put', key: 'e', value: 'v' },
    ...[1, 2].map(() => ({ op: 'cache.delete', key: 'e' })),
  ];
  const post = async () => (await send(numbered('POST /v1/batch', 1), { ops })).json.results;
  const first = await post();
  expect(first.map(({ status }) => status)).toEqual([409, 201, 204, 404]);
  expect(await post()).toEqual(first.map((result) => ({ ...result, replayed: true })));
});

test('an atomic batch that aborted stays aborted', async () => {
  const { send, count } = await startApp();
  const ops = [INCREMENT, { ...INCREMENT, by: -2, min: 0 }];
  const post = () => send(numbered('POST /v1/batch', 1), { atomic: true, ops });
  const first = await post();
  expectProblem(first, 409, 'aborted');
  await send('POST /v1/counters/a?by=5');
  expect([(await post()).text, await count('a')]).toEqual([first.text, 5]);
});

test('a long body of lines counts once', async () => {
  const { send, count } = await startApp();
  const body = Array.from({ length: 3000 }, (_, n) => `k${n % 3}\n`).join('');
  const post = async () => (await send(numbered('POST /v1/counters', 1), body)).json;
  expect(await Promise.all([post(), post()])).toEqual([{ applied: 3000 }, { applied: 3000 }]);
  expect([await count('k0'), await count('k2')]).toEqual([1000, 1000]);
});

test.each([
  ['POST /v1/counters/a?by=2', ''],
  ['POST /v1/counters/a', 'by=1'],
  ['DELETE /v1/counters/a', ''],
  ['POST /v1/counters', 'a'],
])('%s %j is no repeat of a plain increment', async (line, body) => {
  const { send, count } = await startApp();
  await send(numbered('POST /v1/counters/a', 1));
  expectProblem(await send(numbered(line, 1), body), 422, 'idempotency_mismatch');
  expect(await count('a')).toBe(1);
});

test.each([
  SESSION,
  'sequence=1',
  ...[0, -1, 1.5, MAX_SEQUENCE + 1].map((sequence) => `${SESSION}&sequence=${sequence}`),
  ...['a'.repeat(15), 'a'.repeat(65), `{${'a'.repeat(16)}}`].map(
    (id) => `sequence=1&session=${id}`,
  ),
])('refuses %s', async (query) => {
  const { send, count } = await startApp();
  expectProblem(await send(`POST /v1/counters/a?${query}`), 400, 'invalid_argument');
  expect(await count('a')).toBeUndefined();
});

test('refuses what a session cannot hold, and leaves its number unused', async () => {
  const { send } = await startApp();
  const post = (ops, headers?) => send(numbered('POST /v1/batch', 1), { ops }, headers);
  for (const op of [
    { op: 'counter.get', key: 'a' },
    { ...INCREMENT, idempotencyKey: 'k' },
  ]) {
    expectProblem(await post([INCREMENT, op]), 400, 'unsupported', /^ops\[1\]/);
  }
  expectProblem(await post(Array(129).fill(INCREMENT)), 413, 'too_large');
  expectProblem(await post([INCREMENT], { 'idempotency-key': 'k' }), 400, 'invalid_argument');
  expectProblem(await send(numbered('PUT /v1/cache/a', 1), 'v'), 400, 'invalid_argument');
  expect((await post(Array(128).fill(INCREMENT))).json.results.at(-1).value).toBe(128);
});

test('the read token can neither open a session nor see its replies', async () => {
  const { send } = await startApp({ settings: { token: 'w', readToken: 'r' } });
  const reads = { atomic: true, ops: [{ op: 'counter.get', key: 'a' }] };
  for (const [at, [line, body]] of [...WRITES, ['POST /v1/batch', reads]].entries()) {
    const as = (token) => send(numbered(line, at + 1), body, { authorization: `Bearer ${token}` });
    expectProblem(await as('r'), 403, 'read_only');
    expect(isReplay(await as('w'))).toBe(false);
    expectProblem(await as('r'), 403, 'read_only');
  }
});

test('an export leaves sessions out, and can be imported', async () => {
  const [from, to] = [await startApp(), await startApp()];
  await from.send(numbered('POST /v1/counters/a', 1));
  const { text } = await from.send('GET /v1/export');
  expect(text).not.toContain('0123456789abcdef');
  expect((await to.send('POST /v1/import', text)).json).toEqual({ applied: 1 });
});
