import { expect, test } from 'vitest';
import { embeddedTest, expectProblem, startApp } from '../../../../http/support.js';

const CSV = { 'content-type': 'text/csv' };
/** Past the size up to which a body is read once. */
const ROWS = 'a-key-of-some-length,1\n'.repeat(8000);

test.each([
  ['', 'key,count\ncafé,700\n', CSV],
  [
    '',
    Buffer.from('\ufeffkey\tcount\r\ncafé\t700\r\n', 'utf16le'),
    { 'content-type': 'text/tab-separated-values' },
  ],
  [
    '',
    Buffer.from('key;count\ncafé;700,00', 'latin1'),
    { 'content-type': 'Text/CSV; charset=cp1252' },
  ],
  ['?format=csv', 'café;700'],
  ['?keyColumn=Who&amountColumn=3', 'n,who,calls\n1,café,700\n', CSV],
])('counts a table: %s %j', async (query, body, headers) => {
  const { send, count } = await startApp();
  expect((await send(`POST /v1/counters${query}`, body, headers)).json).toEqual({ applied: 1 });
  expect(await count('café')).toBe(700);
});

test('totals says what becomes of a row that may be a total', async () => {
  const { send, count } = await startApp();
  const table = 'Total,7\na,7\n';
  expectProblem(await send('POST /v1/counters', table, CSV), 400, 'invalid_line');
  expect((await send('POST /v1/counters?totals=true', table)).json.applied).toBe(1);
  expect((await send('POST /v1/counters?totals=false', table)).json).toEqual({ applied: 2 });
  expect([await count('Total'), await count('a')]).toEqual([7, 14]);
});

test('other input is lines', async () => {
  const { send, count } = await startApp();
  await send('POST /v1/counters', 'a,7');
  await send('POST /v1/counters?format=lines', 'a,7', CSV);
  expect(await count('a,7')).toBe(2);
  expectProblem(
    await send('POST /v1/counters?format=lines&keyColumn=1', 'a'),
    400,
    'invalid_argument',
  );
  expectProblem(await send('POST /v1/counters?format=xlsx', 'a'), 400, 'invalid_argument');
});

test('says once what it left out, and keeps a line break in a key', async () => {
  const { send, count } = await startApp();
  const { json } = await send(
    'POST /v1/counters',
    `key,count\n${ROWS}"a\n\tb",2\nTotal,8002\n`,
    CSV,
  );
  expect(json).toEqual({ applied: 8001, warnings: ['line 8004 is a totals row, and is left out'] });
  expect(await count('a\n\tb')).toBe(2);
});

test.each([
  [/"1.23E\+11"/, 'b,1.23E+11'],
  [/never closed/, '"b,1'],
  [/charset/, 'caf\xe9,1'],
])('names a bad row and applies none: %s', async (detail, bad) => {
  const { send, count } = await startApp();
  const reply = await send(
    'POST /v1/counters',
    Buffer.from(`key,count\n${ROWS}${bad}\n`, 'latin1'),
    CSV,
  );
  expectProblem(reply, 400, 'invalid_line', detail);
  expect([reply.json.line, await count('a-key-of-some-length')]).toEqual([8002, undefined]);
});

test('a row out of scope stops all', async () => {
  const tokens = [{ name: 'a', secret: 'a', access: 'write', prefix: 'a-' }];
  const { send } = await startApp({ settings: { token: 'root', tokens } });
  const headers = { ...CSV, authorization: 'Bearer a' };
  const reply = await send('POST /v1/counters', `key,count\n${ROWS}b,1\n`, headers);
  expectProblem(reply, 403, 'out_of_scope', /line 8002/);
  expect((await send('GET /v1/counters', undefined, headers)).json.items).toEqual([]);
});

test('in a session a table counts once', async () => {
  const { send, count } = await startApp();
  const line = `POST /v1/counters?session=${'s'.repeat(16)}&sequence=1`;
  for (let sent = 0; sent < 2; sent++) {
    expect((await send(line, ROWS, CSV)).json).toEqual({ applied: 8000 });
  }
  expect(await count('a-key-of-some-length')).toBe(8000);
});

// A Redis cluster keeps a session for each slot, and these keys are in different slots.
embeddedTest('in a session, the same bytes as lines are another request', async () => {
  const { send } = await startApp();
  const line = `POST /v1/counters?session=${'s'.repeat(16)}&sequence=1`;
  await send(line, 'a,1', CSV);
  expect((await send(line, 'a,1')).json.code).toBe('idempotency_mismatch');
});
