/** The programs of the gateway guide, as they stand on the page, and the client's example of a hold. */
import { execFile, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { build } from 'rolldown';
import { afterAll, expect, test } from 'vitest';
import { createClient } from '../src/client/index.js';
import { collect, startRelay } from './client/support.js';
import { expectExamples, readPage } from './support/examples.js';
import { startService } from './support/service.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const page = readPage('guides/gateway.md');
const hasPython = spawnSync('python3', ['-V']).status === 0;

const folder = mkdtempSync(join(tmpdir(), 'tallycache-'));
const write = (name, text, mode?) => writeFileSync(join(folder, name), text, { mode });
const blocks = [...page.matchAll(/^```\w+\n((?:\/\/|#) (\S+)\n.*?)^```/gms)];
const files = Object.fromEntries(blocks.map(([, code, name]) => [name, code]));
write('tallycache.yaml', files['tallycache.yaml']);
const service = await startService(['--workers', '1', '--config', join(folder, 'tallycache.yaml')]);
afterAll(() => service.stop().then(() => rmSync(folder, { recursive: true })));
const client = createClient({ url: service.url });

for (const name in files) write(name, files[name].replace('http://127.0.0.1:7070', service.url));
write('package.json', '{"type":"module"}');
write('tallycache', `#!/bin/sh\nexec node "${ROOT}dist/cli/main.js" "$@"\n`, 0o755);
mkdirSync(join(folder, 'node_modules'));
symlinkSync(ROOT, join(folder, 'node_modules/tallycache'));
for (const name of ['@types', 'yaml'])
  symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
const PATH = `${folder}:${dirname(process.execPath)}:${process.env.PATH}`;
const options = { cwd: folder, env: { PATH, TALLYCACHE_URL: service.url } };
const run = async (program, ...args) => (await promisify(execFile)(program, args, options)).stdout;

/** Node 20 runs no TypeScript. */
async function compiled(name, contents = files[name]) {
  write(name, contents);
  const [input, file] = [join(folder, name), join(folder, `${name}.js`)];
  await build({ input, platform: 'node', external: /^(tallycache|yaml)/, output: { file } });
  return file;
}

/** Each of these makes the same requests, and prints their statuses. */
const SCENARIOS = {
  TypeScript: async (url, customer) =>
    run(
      'node',
      await compiled(
        'scenario.ts',
        `import { createClient } from 'tallycache/client';
        import { sell } from './gateway.ts';
        const client = createClient({ url: '${url}' });
        const ask = async (most, model) => console.log((await sell(client, '${customer}', most, model)).status);
        const nested = (depth) => async () => (await ask(100, nested(depth + 1)), { text: '', tokens: depth });
        await ask(100, nested(1));
        await ask(100, () => Promise.reject(new Error())).catch(() => console.log('failed'));
        await ask(4000, nested(1));`,
      ),
    ),
  Python: (url, customer) =>
    run(
      'python3',
      '-c',
      `import gateway
gateway.URL = "${url}"
def ask(most, model): print(gateway.sell("${customer}", most, model)[0])
def nested(depth): return lambda _: (ask(100, nested(depth + 1)), depth)
ask(100, nested(1))
try: ask(100, lambda _: 1 / 0)
except ZeroDivisionError: print("failed")
ask(4000, nested(1))`,
    ),
};

test.for(Object.keys(SCENARIOS))(
  'in %s, five requests pass at once, and only answers are charged, though replies are lost',
  async (language, { skip }) => {
    skip(language === 'Python' && !hasPython, 'python3 is not installed');
    await client.limits.configure(language, { policy: 'api', plan: 'pro' });
    await client.counters.set(`credits:${language}`, 2500 * 1000);
    let count = 0;
    const relay = await startRelay(service.url, () => (++count % 4 === 1 ? 'cut' : undefined));
    const printed = await SCENARIOS[language](relay.url, language);
    expect(printed.split(/\s+/).join(' ')).toBe('429 200 200 200 200 200 failed 402 ');
    expect(await client.counters.get(`credits:${language}`)).toEqual({
      value: 2500n * 985n,
      ttlMs: null,
    });
    expect((await client.counters.get(`tokens:${language}`)).value).toBe(15n);
    const [listed] = await collect(client.limits.list({ prefix: language }));
    expect([listed.limits[0].used, listed.holds]).toEqual([15, undefined]);
  },
);

test.skipIf(!hasPython)('each command prints what is shown below it', async () => {
  await expectExamples(page, options);
});

test('each change of plan gives the rules that the page says', async () => {
  const rows = [...page.matchAll(/^\| [^|]+\| (?:`(--.*)`|Nothing) +\|$/gm)];
  const command = ([, flags = '']) => `tallycache limit configure b --policy api --json ${flags}`;
  const printed = await run('sh', '-ec', rows.map(command).join('\n'));
  expect(printed.trim().split('\n').map(JSON.parse)).toMatchObject([
    { plan: 'pro', ttlMs: 30 * 86_400_000 },
    { plan: 'pro', rules: [{ limit: 5 }, { startDay: 17 }] },
    { rules: [{ limit: 0 }, {}] },
    { plan: null, rules: [{ limit: 1 }, { limit: 10_000 }] },
  ]);
});

test("the test of the month's end passes", async () => {
  const printed = await run('node', '--test-reporter=tap', await compiled('gateway.test.ts'));
  expect(printed).toContain('# pass 1');
});

test('the TypeScript has no type errors', { timeout: 120_000 }, async () => {
  const flags =
    '--noEmit --strict --skipLibCheck --allowImportingTsExtensions --module nodenext --types node';
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const errors = await run('node', tsc, ...flags.split(' '), 'gateway.test.ts').catch(
    (error) => error.stdout || error,
  );
  expect(errors).toBe('');
});

test("the client's example of a hold charges once, and refuses when the credits are gone", async () => {
  const [, code] = readPage('reference/client.md').match(/^## Holds\n.*?^```js\n(.*?)^```/ms);
  const AsyncFunction = (async () => {}).constructor;
  const example = new AsyncFunction('client', 'tokens', 'usageKey', 'refuse', code);
  const ask = () => example(client, 120, 'usage', (...refusal) => refusal);
  await client.counters.set('credits:acme', 4100);
  expect([await ask(), await ask()]).toEqual([undefined, [1, undefined]]);
  expect(await client.counters.get('credits:acme')).toEqual({ value: 3980n, ttlMs: null });
  expect((await client.counters.get('usage')).value).toBe(120n);
});
