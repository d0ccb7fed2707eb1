import { expect, test } from 'vitest';
import { ROUTES } from '../../src/service/routes.js';
import { expectProblem, startApp } from './support.js';

const settings = { token: 'write-secret', readToken: 'read-secret' };
const bearer = (token) => ({ authorization: `Bearer ${token}` });
const lineOf = ({ name }) => name.replace('{key}', 'a');

test('only the health routes and the pages answer without a token', async () => {
  const { send } = await startApp({ settings });
  const open = [];
  for (const line of [...ROUTES.map(lineOf), 'GET /nowhere']) {
    if ((await send(line)).status !== 401) open.push(line);
  }
  expect(open).toEqual([
    'GET /healthz',
    'GET /readyz',
    'GET /',
    'GET /docs',
    'GET /docs/',
    'GET /assets/{file}',
    'GET /openapi.json',
  ]);
});

test.each([
  'Bearer write-secreT',
  'Bearer write',
  'Bearer write-secret2',
  'Bearer',
  'write-secret',
])('refuses Authorization: %s', async (authorization) => {
  const { send } = await startApp({ settings });
  const reply = await send('POST /v1/counters/a', '', { authorization });
  expectProblem(reply, 401, 'unauthorized');
  expect(reply.headers['www-authenticate']).toMatch(/^Bearer/);
});

test('the read token reads, also in a batch, and never writes', async () => {
  const { send } = await startApp({ settings });
  const asReader = (line, body) => send(line, body, bearer('read-secret'));
  await send('POST /v1/counters/a', '', { authorization: 'bearer write-secret' });
  for (const route of ROUTES.filter(
    ({ method, path }) => method !== 'GET' && !/batch|snapshots/.test(path),
  )) {
    expectProblem(await asReader(lineOf(route)), 403, 'read_only');
  }
  const get = { op: 'counter.get', key: 'a' };
  const mixed = await asReader('POST /v1/batch', { ops: [get, { ...get, op: 'counter.delete' }] });
  expectProblem(mixed, 403, 'read_only');
  expect((await asReader('POST /v1/batch', { ops: [get] })).json.results[0].value).toBe(1);
  expect((await asReader('GET /v1/counters/a')).json.value).toBe(1);
});

test.each([
  { 'sec-fetch-site': 'cross-site' },
  { 'sec-fetch-site': 'same-site' },
  { origin: 'https://other.example' },
  { origin: 'http://127.0.0.1:1' },
  { origin: 'null' },
])('refuses a page that sends %j', async (headers) => {
  const { send, count } = await startApp();
  expectProblem(await send('POST /v1/counters/a', '', headers), 403, 'cross_site');
  expectProblem(await send('GET /v1/cache/a', '', headers), 403, 'cross_site');
  expect(await count('a')).toBeUndefined();
});

test('serves its own pages, and an address typed into the browser', async () => {
  const { send, port } = await startApp();
  for (const headers of [
    { origin: `http://127.0.0.1:${port}` },
    { origin: 'https://proxy.example', 'sec-fetch-site': 'same-origin' },
    { 'sec-fetch-site': 'none' },
  ]) {
    expect((await send('POST /v1/counters/a', '', headers)).status).toBe(200);
  }
});

test('without a token on loopback, answers only to names that cannot be rebound', async () => {
  const { send } = await startApp();
  for (const host of ['localhost:7070', 'LOCALHOST', 'app.localhost', '[::1]:7070', '127.0.0.1']) {
    expect((await send('GET /v1/stats', '', { host })).status).toBe(200);
  }
  for (const host of ['other.example', 'localhost.example:7070', '127.0.0.1.example']) {
    expectProblem(await send('GET /v1/stats', '', { host }), 403, 'host_not_allowed');
  }
});

test.each([settings, { host: '0.0.0.0' }])('answers to any name with %j', async (settings) => {
  const { send } = await startApp({ settings });
  const headers = { host: 'cache.example', ...bearer('write-secret') };
  expect((await send('GET /v1/stats', '', headers)).status).toBe(200);
});
