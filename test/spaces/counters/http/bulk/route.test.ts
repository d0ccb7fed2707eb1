import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { incrementOf } from '../../../../../src/spaces/counters/operations.js';
import { expectProblem, startApp } from '../../../../http/support.js';

const LINES = 'café\n\nb c\t-5\n \t\ncafé\t2\n';

test.each([
  ['LF', LINES],
  ['CRLF', LINES.replaceAll('\n', '\r\n')],
  ['CR', LINES.replaceAll('\n', '\r')],
  ['no last line break', LINES.trimEnd()],
  ['byte-order marks of joined files', `\ufeff${LINES.replace('b c', '\ufeffb c')}`],
  ['UTF-16', Buffer.from(LINES, 'utf16le')],
  ['a charset', Buffer.from(LINES, 'latin1'), { 'content-type': 'text/plain; charset="cp1252"' }],
  ['gzip', gzipSync(LINES), { 'content-encoding': 'gzip' }],
  ['unlabelled gzip', gzipSync(LINES)],
])('counts lines with %s', async (_name, body, headers) => {
  const { send, count } = await startApp();
  expect((await send('POST /v1/counters', body, headers)).json).toEqual({ applied: 3 });
  expect([await count('café'), await count('b c')]).toEqual([3, -5]);
});

test('applies nothing of an empty body', async () => {
  const { send } = await startApp();
  expect((await send('POST /v1/counters')).json).toEqual({ applied: 0 });
});

test.each([
  [/"by".*"1\.5"/, 'b\t1.5'],
  [/"by"/, 'b\t'],
  [/"by"/, 'b\t1\t2'],
  [/key is empty/, '\t1'],
  [/cannot carry/, '..'],
  [/1024 bytes/, 'b'.repeat(1025)],
  [/too long/, 'b'.repeat(100_000)],
  [/not valid UTF-8.*charset/, 'caf\xe9'],
])('names a bad line and applies none: %s', async (detail, bad) => {
  const { send, count } = await startApp();
  // Three bytes a line, so that some CRLF straddles two slices.
  for (const before of [1, 40_000]) {
    const body = Buffer.from(`${'a\r\n'.repeat(before)}${bad}\r\na`, 'latin1');
    const reply = await send('POST /v1/counters', body);
    expectProblem(reply, 400, 'invalid_line', detail);
    expect(reply.json.line).toBe(before + 1);
  }
  expect(await count('a')).toBeUndefined();
});

test.each([
  [{ 'content-type': 'application/json' }, /v1\/batch/],
  [{ 'content-type': 'multipart/form-data; boundary=x' }, /--data-binary/],
  [{ 'content-type': 'text/plain; charset=klingon' }, /klingon/],
  [{ 'content-encoding': 'br' }, /gzip/],
])('refuses a body with %j', async (headers, detail) => {
  const { send } = await startApp();
  const reply = await send('POST /v1/counters', '{"a":1}', headers);
  expectProblem(reply, 415, 'unsupported_media_type', detail);
});

test('refuses gzip that is cut off, or that inflates past the limit', async () => {
  const { send, count } = await startApp();
  const member = gzipSync('a\n'.repeat(2 ** 19));
  expectProblem(await send('POST /v1/counters', member.subarray(0, -4)), 400, 'invalid_body');
  const eightGiB = Buffer.concat(Array(8192).fill(member));
  expectProblem(await send('POST /v1/counters', eightGiB), 413, 'too_large');
  expect(await count('a')).toBeUndefined();
});

test('says how far it got when a line is refused', async () => {
  const { send, count } = await startApp();
  const reply = await send('POST /v1/counters', 'a\n\nb\t9223372036854775807\nb\nc');
  expectProblem(reply, 409, 'overflow');
  expect(reply.json).toMatchObject({ applied: 2, line: 4 });
  expect([await count('a'), await count('c')]).toEqual([1, undefined]);
});

test('stops with 507 at the first line that the store has no room for', async () => {
  const { send, count, store, engine } = await startApp();
  store.incrementMany = async (increments) => {
    const end = increments.findIndex((increment) => incrementOf(increment).key === 'new');
    if (end < 0) return engine.incrementMany(increments);
    const { applied } = await engine.incrementMany(increments.slice(0, end));
    return { applied, cause: { outcome: 'out_of_memory' } };
  };
  const reply = await send('POST /v1/counters', `${'a\n'.repeat(40_000)}new\na`);
  expectProblem(reply, 507, 'out_of_memory');
  expect([reply.json.applied, await count('a')]).toEqual([40_000, 40_000]);
});

test('lets other work run during a long body', async () => {
  let linesRun = 0;
  let linesRunAtFirstTurn;
  const { send, store, engine } = await startApp();
  store.incrementMany = (increments) => {
    if (linesRun === 0) setImmediate(() => (linesRunAtFirstTurn = linesRun));
    linesRun += increments.length;
    return engine.incrementMany(increments);
  };
  expect((await send('POST /v1/counters', 'a\n'.repeat(40_000))).json.applied).toBe(40_000);
  expect(linesRunAtFirstTurn).toBeLessThan(10_000);
});
