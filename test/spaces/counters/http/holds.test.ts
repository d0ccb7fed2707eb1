import { describe, expect, test } from 'vitest';
import { embeddedTest, expectProblem, startApp } from '../../../http/support.js';

const MAX = 2n ** 63n - 1n;
const MIN = -(2n ** 63n);
const UUID = /^[\da-f-]{36}$/;

/** An app whose counter `c` is at `value`. */
async function start(value, options) {
  const app = await startApp(options);
  if (value !== undefined) await app.send(`PUT /v1/counters/c?value=${value}`);
  return {
    ...app,
    post: (query, headers) => app.send(`POST /v1/counters/c?${query}`, undefined, headers),
    read: async () => (await app.send('GET /v1/counters/c')).json,
    batch: (ops, more, headers) => app.send('POST /v1/batch', { ops, ...more }, headers),
  };
}

const increment = (fields) => ({ op: 'counter.increment', key: 'c', ...fields });

test('sets an amount aside, counts it against the bound, and settles it once', async () => {
  const { post, read } = await start(1000);
  expect((await post('by=-400&min=0&hold=1m&holdId=a')).text).toBe(
    '{"value":1000,"ttlMs":null,"held":-400,"holdId":"a"}',
  );
  const refused = await post('by=-700&min=0');
  expectProblem(refused, 409, 'out_of_bounds', /with its holds/);
  expect(refused.json).toMatchObject({ value: 1000, held: -400 });
  expect(await read()).toEqual({ value: 1000, ttlMs: null, held: -400 });
  expect((await post('by=-120&settle=a')).text).toBe('{"value":880,"ttlMs":null}');
  expectProblem(await post('by=-120&settle=a'), 409, 'hold_lost');
  expect(await read()).toEqual({ value: 880, ttlMs: null });
});

test('each bound counts only the holds of its own sign', async () => {
  const { post } = await start(50);
  await post('by=30&hold=1m');
  expect((await post('by=-30&hold=1m')).json).toMatchObject({ held: 0 });
  expectProblem(await post('by=21&max=100'), 409, 'out_of_bounds');
  expectProblem(await post('by=-21&min=0&hold=1m'), 409, 'out_of_bounds');
  expect((await post('by=20&max=100')).json).toEqual({ value: 70, ttlMs: null, held: 0 });
  expect((await post('by=-40&min=0')).json.value).toBe(30);
});

test('a hold creates an absent counter at 0, and gets an id', async () => {
  const { post } = await start();
  expectProblem(await post('by=-1&min=0&hold=1m'), 409, 'out_of_bounds');
  const { json } = await post('hold=1m&ttl=1h');
  expect(json).toEqual({
    value: 0,
    ttlMs: 3_600_000,
    held: 1,
    holdId: expect.stringMatching(UUID),
  });
  expect((await post(`by=0&settle=${json.holdId}`)).json).toEqual({ value: 0, ttlMs: 3_600_000 });
});

test('holds run out one by one, and only a forced settle charges afterwards', async () => {
  const { post, read, clock } = await start(100);
  await post('by=-60&hold=2s&holdId=ab');
  await post('by=-30&hold=1s&holdId=a');
  await post('by=-5&hold=3s&holdId=b');
  clock.nowMs += 999;
  expect((await read()).held).toBe(-95);
  clock.nowMs += 1;
  expect((await read()).held).toBe(-65);
  expectProblem(await post('by=-30&settle=a'), 409, 'hold_lost');
  expectProblem(await post('by=-36&min=0&settle=a&force=true'), 409, 'out_of_bounds');
  expect((await post('by=-30&settle=a&force=true')).json).toMatchObject({ value: 70, held: -65 });
  clock.nowMs += 1000;
  expect((await read()).held).toBe(-5);
  clock.nowMs += 1000;
  expect(await read()).toEqual({ value: 70, ttlMs: null });
  expect((await post('by=1')).json).toEqual({ value: 71, ttlMs: null });
});

test('no more than was held passes whatever the bounds, and more leaves the hold open if refused', async () => {
  const { post, send } = await start(100);
  await post('by=-50&min=0&hold=1m&holdId=a');
  await post('by=-20&min=0&hold=1m&holdId=b');
  for (const query of [
    'by=-81&min=0&settle=a',
    'by=-81&min=0&hold=1m&holdId=a',
    'by=1&max=100&settle=a',
  ]) {
    expect((await post(query)).json).toMatchObject({ code: 'out_of_bounds', held: -70 });
  }
  expect((await post('by=-80&min=0&settle=a')).json).toMatchObject({ value: 20, held: -20 });
  expect((await send('PUT /v1/counters/c?value=0')).json).toEqual({
    value: 0,
    ttlMs: null,
    held: -20,
  });
  expect((await post('by=-15&min=0&hold=1m&holdId=b')).json.held).toBe(-15);
  expect((await post('by=-15&min=0&settle=b')).json).toEqual({ value: -15, ttlMs: null });
});

test('a renewal sets the time, shorter or longer', async () => {
  const { post, read, clock } = await start(0);
  await post('hold=1s&holdId=a');
  await post('by=2&hold=1m&holdId=a');
  clock.nowMs += 5000;
  expect((await read()).held).toBe(2);
  await post('by=2&hold=1s&holdId=a');
  clock.nowMs += 1000;
  expect((await read()).held).toBeUndefined();
});

test('increments, lines, batches and a PUT keep the holds', async () => {
  const { post, send, batch, read } = await start(0);
  await post('by=-7&hold=1m&holdId=a');
  expect((await post('by=1')).json).toEqual({ value: 1, ttlMs: null, held: -7 });
  expect(
    (await send('POST /v1/counters', 'd\nc\nc\n', { 'content-type': 'text/plain' })).status,
  ).toBe(200);
  const session = { session: 's'.repeat(16), sequence: 1 };
  const { results } = (await batch([increment({ key: 'd' }), increment()], session)).json;
  expect(results[1]).toEqual({ status: 200, value: 4, ttlMs: null, held: -7 });
  expect((await send('PUT /v1/counters/c?value=9&expect=1')).json).toMatchObject({
    status: 412,
    held: -7,
  });
  await send('PUT /v1/counters/c?value=9&ttl=1h');
  await send('PUT /v1/counters/c?value=8&ttl=keep');
  expect(await read()).toEqual({ value: 8, ttlMs: 3_600_000, held: -7 });
});

test.for([
  ['a delete', ({ send }) => send('DELETE /v1/counters/c')],
  ['a clear', ({ send }) => send('DELETE /v1/counters?prefix=c')],
  ['the expiry', ({ clock }) => (clock.nowMs += 1000)],
])('%s ends the holds', async ([, end]) => {
  const app = await start();
  await app.post('by=3');
  await app.post('by=5&hold=1m&holdId=a&ttl=1s');
  await end(app);
  expectProblem(await app.post('by=5&settle=a'), 409, 'hold_lost');
  expect((await app.post('by=1')).json).toEqual({ value: 1, ttlMs: null });
});

test('sums are exact, and nothing can leave a hold without room in the 64-bit range', async () => {
  const { post, send, batch } = await start(MIN);
  await post(`by=${MAX}&hold=1m&holdId=a`);
  expect((await post(`by=${MAX}&hold=1m&holdId=b`)).text).toContain(`"held":${2n * MAX},`);
  expect((await batch([{ op: 'counter.get', key: 'c' }])).text).toContain(`"held":${2n * MAX}}`);
  for (const refused of [
    await post('by=2'),
    await post('by=2&hold=1m'),
    await post('by=-1&hold=1m'),
    await send('PUT /v1/counters/c?value=0'),
  ]) {
    expectProblem(refused, 409, 'overflow');
    expect(refused.text).toContain(`"held":${2n * MAX}`);
  }
  expectProblem(
    await send('POST /v1/counters', 'c\nc\n', { 'content-type': 'text/plain' }),
    409,
    'overflow',
  );
  await post(`by=${MAX}&settle=a`);
  expect((await post(`by=${MAX}&settle=b`)).text).toBe(`{"value":${MAX},"ttlMs":null}`);
  await send('PUT /v1/counters/c?value=0');
  await post(`by=${MIN}&hold=1m&holdId=a`);
  expect((await post(`by=${MIN}&settle=a`)).text).toBe(`{"value":${MIN},"ttlMs":null}`);
});

test.for([
  ['hold=0', /"hold"/],
  ['hold=25h', /"hold"/],
  ['hold=soon', /"hold"/],
  ['holdId=b', /"holdId".*"hold"/],
  ['hold=1m&holdId=', /"holdId"/],
  ['hold=1m&holdId=a,b', /"holdId"/],
  [`hold=1m&holdId=${'x'.repeat(65)}`, /"holdId"/],
  ['by=1&settle=a%3B', /"settle"/],
  ['settle=a', /"settle" needs "by"/],
  ['by=1&settle=a&hold=1m', /"hold" or "settle"/],
  ['by=1&settle=a&holdId=a', /"holdId"/],
  ['force=true', /"force".*"settle"/],
  ['hold=1m&force=true', /"force".*"settle"/],
  ['by=1&settle=a&force=yes', /"force"/],
  [`by=${MAX + 1n}&hold=1m`, /"by"/],
])('%s is refused, and changes nothing', async ([query, detail]) => {
  const { post, read, batch } = await start(10);
  await post('by=4&hold=1m&holdId=a');
  expectProblem(await post(query), 400, 'invalid_argument', detail);
  const op = increment(Object.fromEntries(new URLSearchParams(query)));
  expectProblem(await batch([increment(), op]), 400, 'invalid_argument', detail);
  expect(await read()).toEqual({ value: 10, ttlMs: null, held: 4 });
});

test('a counter has at most 1,000 holds, of which a listing shows the first 32 to run out', async () => {
  const { post, send, batch, clock } = await start();
  const idOf = (at) => String(at).padStart(64, 'x');
  const ops = Array.from({ length: 1000 }, (_, at) =>
    increment({ hold: `${1000 - at}s`, holdId: idOf(at) }),
  );
  expect((await batch(ops)).json.results.at(-1).held).toBe(1000);
  expectProblem(await post('hold=1m'), 503, 'too_many_holds');
  expect((await post(`by=2&hold=1h&holdId=${idOf(0)}`)).json.held).toBe(1001);
  for (const query of ['', '?top=1', '?from=c&to=c%00']) {
    const [item] = (await send(`GET /v1/counters${query}`)).json.items;
    expect(item).toMatchObject({ key: 'c', value: 0, held: 1001, holdCount: 1000 });
    expect(item.holds).toHaveLength(32);
    expect(item.holds[0]).toEqual({ id: idOf(999), by: 1, ttlMs: 1000 });
  }
  const other = await start(undefined, { settings: { maxValueBytes: 1 } });
  const exported = (await send('GET /v1/export')).text;
  expect((await other.send('POST /v1/import', exported)).status).toBe(200);
  expect((await other.send('GET /v1/counters')).json.items[0].holdCount).toBeGreaterThan(990);
  clock.nowMs += 1000;
  expect((await post('hold=1m')).status).toBe(200);
  expectProblem(await post('hold=1m'), 503, 'too_many_holds');
});

test('an atomic batch holds and settles all or nothing', async () => {
  const { batch, read } = await start(10);
  const hold = increment({ by: -4, min: 0, hold: '1m', holdId: 'a' });
  const lost = increment({ key: 'd', by: 1, settle: 'a' });
  expect((await batch([hold, lost], { atomic: true })).json).toMatchObject({
    code: 'aborted',
    index: 1,
    cause: 'hold_lost',
  });
  expect(await read()).toEqual({ value: 10, ttlMs: null });
  const ops = [
    hold,
    increment({ by: -11, min: 0, settle: 'a' }),
    increment({ by: -3, settle: 'a' }),
  ];
  expect((await batch(ops)).json.results).toMatchObject([
    { status: 200, value: 10, held: -4, holdId: 'a' },
    { status: 409, value: 10, held: -4 },
    { status: 200, value: 7 },
  ]);
});

describe('a retry', () => {
  test.for([
    ['an idempotency key', '', { 'idempotency-key': 'k' }],
    ['a session', `&session=${'s'.repeat(16)}&sequence=1`, {}],
  ])('under %s gets the first id, and opens no second hold', async ([, more, headers]) => {
    const { post, read } = await start(0);
    const first = await post(`by=${MAX}&hold=1m${more}`, headers);
    expect((await post(`by=${MAX}&hold=1m${more}`, headers)).text).toBe(first.text);
    expect((await post(`by=${MAX}${more}`, headers)).json.code).toBe('idempotency_mismatch');
    await post(`by=0&settle=${first.json.holdId}`);
    expect(await read()).toEqual({ value: 0, ttlMs: null });
  });

  test('of a forced settle charges once', async () => {
    const { post } = await start(0);
    const headers = { 'idempotency-key': 'k' };
    await post('by=5&settle=a&force=true', headers);
    expect((await post('by=5&settle=a&force=true', headers)).json.value).toBe(5);
    expect((await post('by=5&settle=a', headers)).json.code).toBe('idempotency_mismatch');
  });

  test('gets the first result after its record was dumped and restored', async () => {
    const [from, to] = [await start(0), await start(0)];
    const headers = { 'idempotency-key': 'k' };
    const first = await from.post(`by=${MAX}&hold=1m`, headers);
    const items = [];
    let cursor;
    do {
      const page = await from.engine.dump({
        space: 'idempotency',
        prefix: '',
        limit: 1000,
        cursor,
      });
      items.push(...page.items);
      cursor = page.cursor ?? undefined;
    } while (cursor !== undefined);
    expect(items).toHaveLength(1);
    await to.engine.restore(items);
    expect((await to.post(`by=${MAX}&hold=1m`, headers)).text).toBe(first.text);
  });
});

describe('an import', () => {
  const fileOf = (line) =>
    `{"format":"tallycache-export","version":1}\n${line}\n{"kind":"end","count":1}\n`;
  const lineOf = (holds, value = 0) =>
    `{"kind":"counter","key":"c","value":${value},"holds":${holds}}`;

  test('brings back the open holds of an export, in place of those that the counter has', async () => {
    const [from, to] = [await start(5), await start(1)];
    await to.post('hold=1m&holdId=old');
    await from.post(`by=${MIN}&hold=1m&holdId=a`);
    await from.post('by=2&hold=1s&holdId=over');
    from.clock.nowMs += 1000;
    const { text } = await from.send('GET /v1/export');
    expect(text).toMatch(new RegExp(`"holds":\\[{"id":"a","amount":${MIN},"untilMs":\\d+}]}`));
    expect((await to.send('POST /v1/import', text)).status).toBe(200);
    expectProblem(await to.post('by=0&settle=old'), 409, 'hold_lost');
    expect((await to.send('GET /v1/counters/c')).text).toBe(
      `{"value":5,"ttlMs":null,"held":${MIN}}`,
    );
    to.clock.nowMs += 70_000;
    expect(await to.read()).toEqual({ value: 5, ttlMs: null });
  });

  test.for(['[]', '[{"id":"a","amount":1,"untilMs":5}]'])(
    'takes %s for no holds',
    async (holds) => {
      const { send, read } = await start();
      await send('POST /v1/import', fileOf(lineOf(holds)));
      expect(await read()).toEqual({ value: 0, ttlMs: null });
    },
  );

  const hold = '{"id":"a","amount":1,"untilMs":5}';
  test.for([
    [lineOf('{}'), /"holds"/],
    [lineOf(`[${hold},${hold}]`), /"holds"/],
    [lineOf(`[${hold}]`, MAX), /"holds"/],
    [lineOf(`[${hold.replace('"a"', '"a;"')}]`), /"id"/],
    [lineOf(`[${hold.replace('1', '1.5')}]`), /"amount"/],
    [lineOf('[{"id":"a","amount":1}]'), /"untilMs"/],
  ])('refuses %s', async ([line, detail]) => {
    const { send, read } = await start(7);
    expectProblem(await send('POST /v1/import', fileOf(line)), 400, 'invalid_line', detail);
    expect((await read()).value).toBe(7);
  });
});

embeddedTest('a snapshot shows the holds of its instant', async () => {
  const { post, send } = await start(10);
  await post('by=-4&hold=1m&holdId=a');
  const { id } = (await send('POST /v1/snapshots')).json;
  await post('by=-1&settle=a');
  expect((await send(`GET /v1/counters/c?snapshot=${id}`)).json).toEqual({
    value: 10,
    ttlMs: null,
    held: -4,
  });
});

embeddedTest('a full heap refuses a new hold, and lets one be renewed and settled', async () => {
  const { post, send } = await start(0, { memoryBytes: 8 * 2 ** 20 });
  for (const id of 'abc')
    await post(`by=${id === 'a' ? -(2 ** 40) : 2 ** 40}&hold=1m&holdId=${id}`);
  for (const length of [500, 8]) {
    const lines = Array.from({ length: 20_000 }, (_, at) => String(at).padStart(length, 'k'));
    const filled = await send('POST /v1/counters', lines.join('\n'), {
      'content-type': 'text/plain',
    });
    expect(filled.json.code).toBe('out_of_memory');
  }
  let last;
  for (let tries = 0; tries < 20; tries++) last = await post('hold=1m');
  expect(last.json.code).toBe('out_of_memory');
  expect((await post('by=5&hold=1h&holdId=c')).status).toBe(200);
  expect((await post(`by=${-(2 ** 40)}&settle=a`)).status).toBe(200);
  expect((await post(`by=${2 ** 40}&settle=b&ttl=1h`)).json.value).toBe(0);
});
