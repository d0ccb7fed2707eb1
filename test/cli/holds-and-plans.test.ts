import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { afterAll, expect, test } from 'vitest';
import { startServer } from '../../dist/index.js';
import { createClient } from '../../src/client/index.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const server = await startServer({
  clock: '2030-01-31T23:59:00Z',
  limits: {
    api: {
      key: 'header:x-api-key',
      rules: [{ name: 'monthly', limit: 10, per: 'month' }],
      plans: { pro: { monthly: { limit: 500 } } },
    },
  },
});
afterAll(() => server.close());
const client = createClient({ url: server.url });

const run = (...args) =>
  new Promise((resolve) => {
    execFile(process.execPath, [MAIN, ...args, '--url', server.url], (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
const printed = async (...args) => (await run(...args)).stdout;

test("a key's plan, usage and holds are shown, and not those of a longer key", async () => {
  const settings = ['--plan', 'pro', '--rules', '{"monthly":{"limit":600}}', '--ttl', '1h'];
  expect(await printed('limit', 'configure', 'a b', '--policy', 'api', ...settings)).toBe(
    'rule name=monthly limit=600 per=month tz=UTC startDay=1\n',
  );
  expect(await printed('list', '--limits', '--prefix', 'a b')).toBe('a b\t\t\t\t\t\t\t\n');
  await client.limits.take('a b', { policy: 'api', cost: 5 });
  await client.limits.take('a b', { policy: 'api', cost: 40, hold: '30s', holdId: 'job' });
  expect((await printed('limit', 'show', 'a b')).split('\n')).toEqual([
    'key name="a b"',
    'plan policy=api plan=pro rules={"monthly":{"limit":600}} ttlMs=3600000',
    'usage policy=api rule=monthly limit=600 per=month used=5 held=40 remaining=555 resetMs=60000',
    'holds count=1 held=40',
    'hold id=job policy=api cost=40 ttlMs=30000',
    '',
  ]);
  expect((await run('limit', 'show', 'a')).code).toBe(3);
});

test("a counter's holds are shown exactly, also under the longest key", async () => {
  const key = 'k'.repeat(1024);
  await client.counters.increment(key, { by: -(2n ** 60n) - 1n, hold: '1m', holdId: 'job' });
  const by = '-1152921504606846977';
  expect(await printed('get', key, '--holds')).toBe(
    `0\nholds count=1 held=${by}\nhold id=job by=${by} ttlMs=60000\n`,
  );
  expect(await printed('get', key, '--holds', '--json')).toContain(`"by":${by}`);
});

test("with --header, a plan reaches the gate's caller", async () => {
  const secret = 'Bearer clé';
  const headers = { 'x-api-key': Buffer.from(secret).toString('latin1') };
  const gate = () => fetch(`${server.url}/v1/gate/api`, { headers });
  const limit = (action, ...flags) => run('limit', action, `${secret} `, '--header', ...flags);
  await limit('configure', '--policy', 'api', '--plan', 'pro');
  expect((await gate()).headers.get('x-ratelimit-limit')).toBe('500');
  expect((await limit('show')).stdout).toMatch(/^key name=sha256:\w{32}\n.*plan=pro.* used=1 /s);
  await limit('configure', '--policy', 'api', '--rules', '{"monthly":{"limit":0}}');
  expect((await gate()).status).toBe(429);
  expect(await limit('take', '--policy', 'api')).toMatchObject({
    code: 4,
    stderr: 'tallycache: the limit is 0, which refuses everything\n',
  });
});

test('a concurrent rule needs no --per', async () => {
  expect(await printed('limit', 'peek', 'c', '--limit', '2', '--window', 'concurrent')).toBe('2\n');
});

test.each([
  ['--policy', 'limit configure k --plan pro'],
  ['--limit', 'limit configure k --policy api --limit 5'],
  ['--rules', 'limit configure k --policy api --rules {'],
  ['"plan"', 'limit configure k --policy api --plan gold'],
  ['--plan', 'limit take k --policy api --plan pro'],
  ['--header', 'limit show  --header'],
  ['--holds', 'get k --cache --holds'],
])('a mistake with %s is named', async (name, command) => {
  expect(await run(...command.split(' '))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(name),
  });
});
