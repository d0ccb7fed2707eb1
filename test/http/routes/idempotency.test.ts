import { expect, test } from 'vitest';
import { expectProblem, startApp } from '../support.js';

const keyed = (key) => ({ 'idempotency-key': key });
const isReplay = (reply) => reply.headers['idempotent-replayed'] === 'true';
const INCREMENT = { op: 'counter.increment', key: 'a' };

test('an increment whose reply was lost, resent on several connections, is applied once', async () => {
  const { send, count, openSocket, monitor } = await startApp();
  const socket = openSocket().pause();
  socket.write('POST /v1/counters/a HTTP/1.1\r\nHost: localhost\r\nIdempotency-Key: k\r\n\r\n');
  await expect.poll(() => monitor.requests).toHaveLength(1);
  socket.destroy();
  const resend = () => send('POST /v1/counters/a', '', keyed('k'));
  for (const reply of await Promise.all(Array.from({ length: 8 }, resend))) {
    expect([reply.json.value, isReplay(reply)]).toEqual([1, true]);
  }
  expect(await count('a')).toBe(1);
});

test.each([
  ['POST /v1/counters/a?ttl=1m'],
  ['PUT /v1/counters/a?value=9&expect=1'],
  ['DELETE /v1/counters/a'],
  ['POST /v1/batch', { atomic: true, ops: [INCREMENT, { op: 'cache.put', key: 'a', value: '' }] }],
])('a repeat of %s gets the first reply and changes nothing', async (line, body = '') => {
  const { send, count, clock } = await startApp();
  await send('POST /v1/counters/a');
  const first = await send(line, body, keyed('"k\\\\1"'));
  await send('PUT /v1/counters/a?value=50');
  clock.nowMs += 1000;
  const repeat = await send(line, body, keyed('k\\1'));
  expect([first.status, isReplay(first)]).toEqual([200, false]);
  expect([repeat.text, isReplay(repeat)]).toEqual([first.text, true]);
  expect(await count('a')).toBe(50);
});

test('a key belongs to one counter, one set of arguments and two minutes', async () => {
  const { send, clock } = await startApp();
  const post = (path) => send(`POST /v1/counters/${path}`, '', keyed('k'));
  await post('a');
  expect(isReplay(await post('b'))).toBe(false);
  expectProblem(await post('a?by=2'), 422, 'idempotency_mismatch');
  clock.nowMs += 120_000;
  expect((await post('a?by=2')).json.value).toBe(3);
});

test('a refused request is not remembered', async () => {
  const { send } = await startApp();
  const withdraw = () => send('POST /v1/counters/a?by=-1&min=0', '', keyed('k'));
  expectProblem(await withdraw(), 409, 'out_of_bounds');
  await send('POST /v1/counters/a');
  expect((await withdraw()).json.value).toBe(0);
});

test("an op's key is the same as the header's", async () => {
  const { send } = await startApp();
  await send('POST /v1/counters/a', '', keyed('one'));
  const ops = ['one', 'two', 'two'].map((idempotencyKey) => ({ ...INCREMENT, idempotencyKey }));
  const { json } = await send('POST /v1/batch', { ops: [...ops, { ...ops[0], by: 2 }] });
  expect(json.results).toEqual([
    { status: 200, value: 1, ttlMs: null, replayed: true },
    { status: 200, value: 2, ttlMs: null },
    { status: 200, value: 2, ttlMs: null, replayed: true },
    expect.objectContaining({ status: 422, code: 'idempotency_mismatch' }),
  ]);
});

test.each([[''], ['""'], ['"open'], ['é'], ['k'.repeat(256)], [['a', 'b']], [['"a"', '"b"']]])(
  'refuses the key %j',
  async (key) => {
    const { send, count } = await startApp();
    expectProblem(await send('POST /v1/counters/a', '', keyed(key)), 400, 'invalid_header');
    expect(await count('a')).toBeUndefined();
  },
);

test('takes the longest key on the longest counter', async () => {
  const { send } = await startApp();
  const post = () => send(`POST /v1/counters/${'c'.repeat(1024)}`, '', keyed('k'.repeat(255)));
  expect([(await post()).json.value, (await post()).json.value]).toEqual([1, 1]);
});

test('a plain batch refuses the header, and so does the read token', async () => {
  const { send } = await startApp({ settings: { token: 'w', readToken: 'r' } });
  const ops = [{ op: 'counter.get', key: 'a' }];
  const headers = { authorization: 'Bearer r', ...keyed('k') };
  expectProblem(await send('POST /v1/batch', { ops }, headers), 400, 'unsupported', /atomic/);
  expectProblem(await send('POST /v1/batch', { ops, atomic: true }, headers), 403, 'read_only');
});
