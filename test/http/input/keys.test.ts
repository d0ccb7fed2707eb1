import { expect, test } from 'vitest';
import { expectProblem, startApp } from '../support.js';

const KEYS = [
  ...['a.b.json', 'a+b', 'a b', '/x/', 'a/b', 'a//b', 'a%2Fb', '%', '%25', '%252F', '__proto__'],
  ...['a\nb', '\0', 'a?b#c;d', '*', ':a', 'A', 'a', '\u00e9', 'e\u0301', '\ufeffa', 'a/../b'],
  'é😀'.repeat(170) + 'éé',
];

test('keeps odd keys apart, and a URL names the same key as a batch', async () => {
  const { send } = await startApp();
  for (const [index, key] of KEYS.entries()) {
    await send(`POST /v1/counters/${encodeURIComponent(key)}?by=${index}`);
    await send(`PUT /v1/cache/${encodeURIComponent(key)}`, key);
  }
  const values = async (op) => {
    const { json } = await send('POST /v1/batch', { ops: KEYS.map((key) => ({ op, key })) });
    return json.results.map(({ value }) => value);
  };
  expect(await values('counter.get')).toEqual([...KEYS.keys()]);
  expect(await values('cache.get')).toEqual(KEYS);
});

test.each(['a/b', 'a+b', 'a//b', '/x/', 'a;b=c', 'a/../b'])('takes %s as it is', async (key) => {
  const { send, count } = await startApp();
  await send(`POST /v1/counters/${key}`);
  expect(await count(key)).toBe(1);
});

test.each([
  ['invalid_key', /empty/, ''],
  ['invalid_key', /cannot carry/, '.'],
  ['invalid_key', /cannot carry/, '%2E%2E'],
  ['invalid_key', /1024 bytes/, `${encodeURIComponent('é'.repeat(512))}a`],
  ['invalid_url', /UTF-8/, '%FF'],
  ['invalid_url', /UTF-8/, '%ED%A0%80'],
  ['invalid_url', /%25/, '100%'],
  ['invalid_url', /%23/, 'a#b'],
])('refuses a key with %s %s', async (code, detail, key) => {
  const { send } = await startApp();
  expectProblem(await send(`POST /v1/counters/${key}`), 400, code, detail);
  expectProblem(await send(`GET /v1/cache/${key}`), 400, code, detail);
});

test('refuses a key that is not percent-encoded, instead of misreading it', async () => {
  const { sendRaw } = await startApp();
  const reply = await sendRaw(
    'POST /v1/counters/café HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n',
  );
  expect(reply).toMatch(/^HTTP\/1.1 400 .*"invalid_url"/s);
});
