import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { assignSlots, LimitMetrics } from '../../../../src/metrics/limit-metrics.js';
import { expectProblem, startApp } from '../../../http/support.js';

const rules = [{ limit: 100, per: '1h', window: 'fixed' }];
const POLICIES = {
  ip: { rules },
  far: { rules, trustedHops: 1 },
  keyed: { rules, key: 'header:X-Api-Key' },
  one: { rules: [{ limit: 1, per: '1m' }] },
  nginx: { rules: [{ limit: 1, per: '1m' }], denyStatus: 403 },
};

const start = (settings?) => startApp({ policies: POLICIES, settings });
const keysOf = async (send) => (await send('GET /v1/limits')).json.items.map(({ key }) => key);

test('it allows, and then denies, with both kinds of header', async () => {
  const { send, sendRaw } = await start();
  const beforeSeconds = Date.now() / 1000;
  const { status, headers } = await send('GET /v1/gate/one');
  expect(status).toBe(200);
  expect(headers).toMatchObject({
    ratelimit: '"default";r=0;t=60',
    'ratelimit-policy': '"default";q=1;w=60',
    'x-ratelimit-limit': '1',
    'x-ratelimit-remaining': '0',
  });
  expect(Number(headers['x-ratelimit-reset'])).toBeGreaterThanOrEqual(beforeSeconds + 60);
  expect(Number(headers['x-ratelimit-reset'])).toBeLessThan(Date.now() / 1000 + 61);
  const denied = await send('GET /v1/gate/one');
  expectProblem(denied, 429, 'rate_limited');
  expect(denied.headers).toMatchObject({ 'retry-after': '60', 'x-ratelimit-remaining': '0' });

  await send('GET /v1/gate/nginx');
  const reply = await sendRaw('GET /v1/gate/nginx HTTP/1.0\r\n\r\n');
  expect(reply).toMatch(
    /^HTTP\/1.1 403 .*retry-after: 60.*"status":403,"title":"Forbidden","code":"rate_limited"/s,
  );
  expectProblem(await send('GET /v1/gate/none'), 404, 'unknown_policy', /"none"/);
});

test("it takes any method and path, and ignores all that is the caller's own", async () => {
  const { send, sendRaw } = await start();
  const callers = [
    'Host: shop.example',
    'Origin: https://other.example',
    'Sec-Fetch-Site: cross-site',
    'Authorization: Basic eDp5',
    'If-None-Match: *',
    'If-Match: nonsense',
    'Idempotency-Key: same',
    'Content-Encoding: br',
    'Connection: close',
  ].join('\r\n');
  const lines = [
    ...['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'PROPFIND'].map(
      (method) => `${method} /v1/gate/ip`,
    ),
    ...[
      '/',
      '/a/b?cost=-5&key=x',
      '?policy=one&%zz',
      '/%zz%ff',
      `/${'x'.repeat(2000)}`,
      '/a#b',
    ].map((rest) => `GET /v1/gate/ip${rest}`),
  ];
  for (const line of lines) {
    expect(await sendRaw(`${line} HTTP/1.1\r\n${callers}\r\n\r\n`), line).toMatch(
      /^HTTP\/1.1 200 /,
    );
  }
  const withBody = `POST /v1/gate/ip HTTP/1.1\r\n${callers}\r\nContent-Length: 7\r\n\r\n`;
  expect(await sendRaw(`${withBody}cost=50`)).toMatch(/^HTTP\/1.1 200 /);
  // nginx announces its caller's body, and does not send it.
  expect(await sendRaw(withBody)).toMatch(/^HTTP\/1.1 200 /);
  expect((await send('GET /v1/limits/127.0.0.1?policy=ip')).json.used).toBe(lines.length + 2);
});

test('its token is in a header of its own', async () => {
  const { send } = await start({ token: 'w', readToken: 'r' });
  const gate = (headers) => send('GET /v1/gate/ip', undefined, headers);
  expectProblem(await gate({ authorization: 'Bearer w' }), 401, 'unauthorized', /Tallycache-Token/);
  expectProblem(await gate({ 'tallycache-token': 'x' }), 401, 'unauthorized');
  expectProblem(await gate({ 'tallycache-token': 'r' }), 403, 'read_only');
  expect((await gate({ 'tallycache-token': 'w', authorization: 'Bearer x' })).json.used).toBe(1);
});

test.for([
  ['ip', '10.0.0.1, 203.0.113.7', '203.0.113.7'],
  ['ip', ['10.0.0.1', '203.0.113.7'], '203.0.113.7'],
  ['ip', '203.0.113.7:4711', '203.0.113.7'],
  ['ip', '::ffff:203.0.113.7', '203.0.113.7'],
  ['ip', '::ffff:0:203.0.113.7', '203.0.113.7'],
  ['ip', '::203.0.113.7', '203.0.113.7'],
  ['ip', '64:ff9b::198.51.100.3', '198.51.100.3'],
  ['ip', '[64:FF9B::cb00:714d]:443', '203.0.113.77'],
  ['ip', '64:ff9b:1:fffe::198.51.100.3', '198.51.100.3'],
  ['ip', '64:ff9b:1:c633:64:300::', '198.51.100.3'],
  ['ip', '64:ff9b:1:7c6:33:6403::', '198.51.100.3'],
  ['ip', '64:ff9b:1:7:c6:3364:300:0', '198.51.100.3'],
  ['ip', '2002:c633:6403:7::1', '198.51.100.3'],
  ['ip', '2001:0:cb00:7101:8000:63bf:39cc:9bfc', '198.51.100.3'],
  ['ip', '2001:db8::5efe:198.51.100.3', '2001:db8::/64'],
  ['ip', '2001:db8::ffff:198.51.100.3', '2001:db8::/64'],
  ['ip', '2001:DB8:0:7:1:2:3:4', '2001:db8:0:7::/64'],
  ['ip', '[2001:db8::7:1:2:3:5]:443', '2001:db8:0:7::/64'],
  ['ip', '2001:db8::1', '2001:db8::/64'],
  ['ip', 'fe80::1%eth0', 'fe80::/64'],
  ['ip', '::1', '::/64'],
  ['ip', '203.0.113.7, <script>', 'unknown'],
  ['far', '10.0.0.1, 203.0.113.7,198.51.100.1', '203.0.113.7'],
  ['far', '198.51.100.1', '198.51.100.1'],
  ['keyed', '203.0.113.7', '203.0.113.7'],
])('policy %s keeps X-Forwarded-For %j as %s', async ([policy, forwarded, key]) => {
  const { send } = await start();
  await send(`GET /v1/gate/${policy}`, undefined, { 'x-forwarded-for': forwarded });
  expect(await keysOf(send)).toEqual([key]);
});

test('it warns once for a policy whose callers the proxy does not name', async () => {
  const { send, logs } = await start();
  await send('GET /v1/gate/far', undefined, { 'x-forwarded-for': '203.0.113.7' });
  await send('GET /v1/gate/keyed', undefined, { 'x-api-key': 'a' });
  for (const policy of ['ip', 'ip', 'one', 'ip']) await send(`GET /v1/gate/${policy}`);
  expect(logs.filter(({ msg }) => msg.includes('X-Forwarded-For'))).toMatchObject([
    { level: 40, policy: 'ip', key: '127.0.0.1' },
    { level: 40, policy: 'one' },
  ]);
});

test('of several workers, only one may warn', () => {
  const policies = new Map(Object.entries(POLICIES));
  const buffer = LimitMetrics.allocate(2);
  const slots = assignSlots(buffer, policies);
  const [a, b] = [0, 1].map((id) => new LimitMetrics(buffer, slots, id));
  const claims = [b.claimWarning('ip'), a.claimWarning('ip'), a.claimWarning('nginx')];
  expect(claims).toEqual([true, false, true]);
});

test("only a digest of the key's header is stored", async () => {
  const { send } = await start();
  await send('GET /v1/gate/keyed', undefined, { 'x-api-key': 'hunter2' });
  const digest = createHash('sha256').update('hunter2').digest('hex');
  expect(await keysOf(send)).toEqual([`sha256:${digest.slice(0, 32)}`]);
});
