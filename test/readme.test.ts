/** The README's examples and bounds, on a service with the default memory. */
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { serveCommand } from '../load/process/tallycache.js';
import { startServer } from '../load/process/server.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const MIB = 2 ** 20;
const page = readFileSync(`${ROOT}README.md`, 'utf8');
const blocksIn = (language) =>
  [...page.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code);
const run = async (program, ...args) =>
  (await promisify(execFile)(program, args, { cwd: ROOT })).stdout;

const service = await startServer(serveCommand(2));
afterAll(() => service.stop());
const put = async (url, key, body) =>
  (await fetch(`${url}/v1/cache/${encodeURIComponent(key)}`, { method: 'PUT', body })).status;
const statsOf = async (url) => (await fetch(`${url}/v1/stats`)).json();

test('each curl command prints what is shown below it', async () => {
  const block = blocksIn('sh').find((code) => code.includes('curl'));
  const steps = [...block.matchAll(/^(curl .*)\n(?:# (.*)\n)?/gm)];
  expect(steps).toHaveLength(4);
  for (const [, command, shown] of steps) {
    const printed = await run('sh', '-c', command.replace('localhost:7070', service.url));
    if (shown) expect(printed).toBe(shown);
  }
});

test('the program runs', async () => {
  const [code] = blocksIn('js');
  const program = `
    const loadUser = (id) => ({ id });
    ${code.replace('http://127.0.0.1:7070', service.url).replaceAll(':acme', ':globex')}
    console.log(JSON.stringify([allowed, String(value), user]));`;
  const printed = await run(process.execPath, '--input-type=module', '-e', program);
  expect(JSON.parse(printed)).toEqual([true, '250', { id: 1 }]);
});

test('a key has up to 1,024 bytes, a value 8 MiB, and the memory is 256 MiB', async () => {
  const { url } = service;
  expect(await put(url, 'é'.repeat(512), 'x')).toBe(201);
  expect(await put(url, `${'é'.repeat(512)}a`, 'x')).toBe(400);
  expect(await put(url, 'large', Buffer.alloc(8 * MIB))).toBe(201);
  expect(await put(url, 'large', Buffer.alloc(8 * MIB + 1))).toBe(413);
  expect((await statsOf(url)).memory.limitBytes).toBe(256 * MIB);
});

test(
  '8 GiB of memory can be set, and in a soak hold 6.6 GiB of values',
  { timeout: 600_000 },
  async () => {
    const largest = await startServer([...serveCommand(2), '--memory', '8gb']);
    onTestFinished(() => largest.stop());
    const count = process.env.TALLYCACHE_SOAK ? 850 : 2;
    const valueOf = (index) => Buffer.alloc(8 * MIB, `${index};`);
    for (let index = 0; index < count; index++)
      expect(await put(largest.url, `v${index}`, valueOf(index))).toBe(201);
    for (let index = 0; index < count; index++) {
      const reply = await fetch(`${largest.url}/v1/cache/v${index}`);
      expect(Buffer.from(await reply.arrayBuffer()).equals(valueOf(index))).toBe(true);
    }
    expect((await statsOf(largest.url)).memory.limitBytes).toBe(8192 * MIB);
  },
);
