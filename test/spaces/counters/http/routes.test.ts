import { expect, test } from 'vitest';
import { expectProblem, startApp } from '../../../http/support.js';

test('counts up and down from zero, and gives the last value on delete', async () => {
  const { send } = await startApp();
  expectProblem(await send('GET /v1/counters/a'), 404, 'not_found');
  expect((await send('POST /v1/counters/a')).text).toBe('{"value":1,"ttlMs":null}');
  expect((await send('POST /v1/counters/a?by=-8')).json.value).toBe(-7);
  expect((await send('DELETE /v1/counters/a')).json.value).toBe(-7);
  expectProblem(await send('DELETE /v1/counters/a'), 404, 'not_found');
});

test.each([
  ['text/plain', '5'],
  ['application/json;q=0.5, text/plain', '5'],
  ['application/json, text/plain, */*', '{"value":5,"ttlMs":null}'],
  ['*/*', '{"value":5,"ttlMs":null}'],
])('answers Accept: %s with %s', async (accept, text) => {
  const { send } = await startApp();
  await send('PUT /v1/counters/a?value=5');
  expect((await send('GET /v1/counters/a', undefined, { accept })).text).toBe(text);
});

test('is exact across 2^53, for literals and strings', async () => {
  const { send } = await startApp();
  await send('PUT /v1/counters/a', '{"value":9007199254740991}');
  expect((await send('POST /v1/counters/a?by=2')).text).toContain(':9007199254740993,');
  const down = await send('POST /v1/counters/a', '{"by":-9007199254740993}');
  expect(down.json.value).toBe(0);
  const up = await send('POST /v1/counters/a', { by: '9007199254740995' });
  expect(up.text).toContain(':9007199254740995,');
});

test.each([
  ['9223372036854775807', 1],
  ['-9223372036854775808', -1],
])('refuses an increment past %s', async (limit, by) => {
  const { send } = await startApp();
  await send('PUT /v1/counters/a', `{"value":${limit}}`);
  expectProblem(await send('POST /v1/counters/a', { by }), 409, 'overflow');
  expect((await send('GET /v1/counters/a')).text).toContain(`:${limit},`);
});

test('compares and sets, with an absent counter as 0', async () => {
  const { send } = await startApp();
  expect((await send('PUT /v1/counters/a?value=3&expect=0&ttl=1m')).json.ttlMs).toBe(60_000);
  const refused = await send('PUT /v1/counters/a?value=9&expect=0');
  expectProblem(refused, 412, 'precondition_failed');
  expect(refused.json.value).toBe(3);
  const set = await send('PUT /v1/counters/a?value=9&expect=3');
  expect(set.json).toEqual({ value: 9, ttlMs: null });
});

test('a ttl starts a window, and later increments do not extend it', async () => {
  const { send, clock, count } = await startApp();
  await send('POST /v1/counters/a?ttl=none');
  expect((await send('POST /v1/counters/a', { ttl: 1.5 })).json.ttlMs).toBe(1500);
  clock.nowMs += 1499;
  expect((await send('POST /v1/counters/a?ttl=1h')).json).toEqual({ value: 3, ttlMs: 1 });
  clock.nowMs += 1;
  expect(await count('a')).toBeUndefined();
});

test('with many clients on a 5 ms window, every reply has an expiry and the key goes', async () => {
  const { send, clock, count } = await startApp();
  const client = async () => {
    for (let round = 0; round < 20; round++) {
      const { json } = await send('POST /v1/counters/a?ttl=5ms');
      expect([1, 2, 3, 4, 5]).toContain(json.ttlMs);
      clock.nowMs++;
    }
  };
  await Promise.all(Array.from({ length: 16 }, client));
  clock.nowMs += 5;
  expect(await count('a')).toBeUndefined();
});

test('a lowered max holds at once, consumes nothing, and lets a negative increment pass', async () => {
  const { send } = await startApp();
  await send('POST /v1/counters/a?by=50&max=100&ttl=2500ms');
  const refused = await send('POST /v1/counters/a?max=10');
  expectProblem(refused, 409, 'out_of_bounds');
  expect(refused.json.value).toBe(50);
  expect(refused.headers['retry-after']).toBe('3');
  expect((await send('POST /v1/counters/a?by=-1&max=10')).json.value).toBe(49);
});

test('an increment below min creates nothing, and promises no retry', async () => {
  const { send, count } = await startApp();
  const refused = await send('POST /v1/counters/a?by=-1&min=0');
  expectProblem(refused, 409, 'out_of_bounds');
  expect(refused.headers['retry-after']).toBeUndefined();
  expect(await count('a')).toBeUndefined();
});

test('out_of_bounds names the bound and the value, alone and in batches', async () => {
  const { send } = await startApp();
  await send('PUT /v1/counters/n?value=40');
  const above = await send('POST /v1/counters/n?by=11&min=0&max=50');
  expectProblem(above, 409, 'out_of_bounds', /at 40, .* 11 .* above "max", 50/);
  const ops = [{ op: 'counter.increment', key: 'n', by: -60, min: -5, max: 50 }];
  const below = /at 40, .* -60 .* below "min", -5/;
  expect((await send('POST /v1/batch', JSON.stringify({ ops }))).json.results[0].detail).toMatch(
    below,
  );
  expect((await send('POST /v1/batch', JSON.stringify({ ops, atomic: true }))).json.detail).toMatch(
    below,
  );
});

test('a set with ttl=keep leaves the expiry as it is', async () => {
  const { send, clock } = await startApp();
  const keep = async (value) => (await send(`PUT /v1/counters/k?value=${value}&ttl=keep`)).json;
  expect(await keep(1)).toEqual({ value: 1, ttlMs: null });
  await send('PUT /v1/counters/k?value=2&ttl=10s');
  clock.nowMs += 4000;
  expect(await keep(3)).toEqual({ value: 3, ttlMs: 6000 });
  const ops = [{ op: 'counter.set', key: 'k', value: 4, ttl: 'keep' }];
  expect((await send('POST /v1/batch', { ops })).json.results).toEqual([
    { status: 200, value: 4, ttlMs: 6000 },
  ]);
  clock.nowMs += 6000;
  expect(await keep(5)).toEqual({ value: 5, ttlMs: null });
});

test('ttl=keep is an argument of its own, which only a set takes', async () => {
  const { send } = await startApp();
  const headers = { 'idempotency-key': 'once' };
  await send('PUT /v1/counters/k?value=1&ttl=keep', undefined, headers);
  const other = await send('PUT /v1/counters/k?value=1', undefined, headers);
  expectProblem(other, 422, 'idempotency_mismatch');
  const expiresAt = new Date(Date.now() + 60_000).toISOString();
  const both = await send(`PUT /v1/counters/k?value=1&ttl=keep&expiresAt=${expiresAt}`);
  expectProblem(both, 400, 'invalid_argument', 'not both');
  expectProblem(await send('POST /v1/counters/k?ttl=keep'), 400, 'invalid_argument', '"ttl"');
});

test('a get with conditions guards the rest of an atomic batch', async () => {
  const { send } = await startApp();
  const addIf = (conditions) =>
    send('POST /v1/batch', {
      atomic: true,
      ops: [
        { op: 'counter.get', key: 'a', ...conditions },
        { op: 'counter.increment', key: 'a', by: 5 },
      ],
    });
  const refusal = { code: 'aborted', cause: 'precondition_failed', index: 0 };
  const absent = await addIf({ ifPresent: true, expect: 0 });
  expect(absent.json).toMatchObject({ ...refusal, detail: expect.stringContaining('absent') });
  expectProblem(await send('GET /v1/counters/a'), 404, 'not_found');

  expect((await addIf({ expect: 0 })).json.results).toMatchObject([{ status: 404 }, { value: 5 }]);
  expect((await addIf({ ifPresent: true })).json.results[1].value).toBe(10);
  expect((await addIf({ ifPresent: true, expect: 5 })).json).toMatchObject({
    ...refusal,
    value: 10,
  });
  expect((await addIf({ ifPresent: true, expect: 10 })).json.results[1].value).toBe(15);
});
