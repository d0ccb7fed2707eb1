import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { expectProblem, startApp } from '../support.js';

const CONTENT_TYPES = ['application/json', 'application/x-www-form-urlencoded', 'nonsense', ''];

test.each(CONTENT_TYPES)('reads JSON, a form or no body when labelled %j', async (type) => {
  const { send } = await startApp();
  const headers = { 'content-type': type };
  for (const body of ['{"by":1}', '\ufeff\n {"by":"1"}', 'by=1\n', '', gzipSync('by=1')]) {
    expect((await send('POST /v1/counters/a', body, headers)).status).toBe(200);
  }
  expect((await send('DELETE /v1/counters/a', undefined, headers)).json.value).toBe(5);
});

test('takes arguments from the query and the body together', async () => {
  const { send } = await startApp();
  const { json } = await send('POST /v1/counters/a?by=%2B4', { ttl: '2s' });
  expect(json).toEqual({ value: 4, ttlMs: 2000 });
});

test.each([
  ['', '{"by":null}', /"by" must be a whole number.*not null/],
  ['', '{"by":1.5}', /"by".*not 1\.5/],
  ['', '{"by":1e999}', /"by".*not 1e999/],
  ['', '{"by":true}', /"by"/],
  ['', '{"by":[1]}', /"by".*an array/],
  ['', '{"by":9223372036854775808}', /"by"/],
  ['?by=', '', /"by"/],
  ['?by=0x10', '', /"by"/],
  ['?ttl=0', '', /"ttl".*above zero/],
  ['?ttl=-1', '', /"ttl"/],
  ['?ttl=36501d', '', /"ttl"/],
  ['', '{"ttl":null}', /"ttl" must be "none"/],
  ['?min=2&max=1', '', /"min"/],
  ['?bye=1', '', /"bye" is not a known argument; use by, ttl, expiresAt, min, max/],
  ['?constructor=1', '', /"constructor"/],
  ['', '{"__proto__":{"by":5}}', /"__proto__"/],
  ['?by=1&by=1', '', /"by" is given twice/],
  ['?by=1', 'by=1', /"by" is given twice/],
  ['?by=1', '{"by":1}', /"by" is given twice/],
  ['?a&b&c&d&e&f&g&h&i&a', '', /"a" is given twice/],
  ['?a&b&c&d&e&f&g&h&i', '{"j":1,"i":1}', /"i" is given twice/],
  ['?&&by&ttl=1', '', /"by" must be .*not ""/],
  ['?by=1=2', '', /"by" must be .*not "1=2"/],
  ['?by=%FF', '', /percent-encoded/],
])('refuses the query %j with the body %j', async (query, body, detail) => {
  const { send, count } = await startApp();
  expectProblem(await send(`POST /v1/counters/a${query}`, body), 400, 'invalid_argument', detail);
  expect(await count('a')).toBeUndefined();
});

test.each([
  [/"by" is given twice/, '{"by":1,"by":1}'],
  [/character 8/, '{"by":1'],
  [/nested/, `{"by":${'['.repeat(50_000)}`],
  [/JSON object/, '[1]'],
  [/not valid UTF-8/, Buffer.from('by=\xff', 'latin1')],
])('refuses a body that it cannot read: %s', async (detail, body) => {
  const { send } = await startApp();
  expectProblem(await send('POST /v1/counters/a', body), 400, 'invalid_body', detail);
});

test('names an argument that is missing', async () => {
  const { send } = await startApp();
  expectProblem(await send('PUT /v1/counters/a'), 400, 'invalid_argument', /"value" is required/);
});

test.each([
  ['POST /v1/counters', 'idempotency-key'],
  ['DELETE /v1/counters?all=true', 'idempotency-key'],
  ['PUT /v1/cache/a', 'idempotency-key'],
  ['PUT /v1/counters/a?value=1', 'if-match'],
  ['PATCH /v1/cache/a?ttl=1', 'if-match'],
  ['DELETE /v1/cache/a', 'if-none-match'],
])('%s refuses %s instead of ignoring it', async (line, header) => {
  const { send } = await startApp();
  expectProblem(await send(line, '', { [header]: '"1"' }), 400, 'unsupported', header);
});
