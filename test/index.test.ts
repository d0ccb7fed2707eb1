import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startServer } from '../dist/index.js';
import { createClient } from '../src/client/index.js';

test('two servers run side by side, and leave the process as it was', async () => {
  vi.stubEnv('TALLYCACHE_TOKEN', 'unheeded');
  onTestFinished(() => void vi.unstubAllEnvs());
  const handlers = () => ['SIGINT', 'SIGTERM'].map((name) => process.listenerCount(name));
  const before = handlers();
  const servers = await Promise.all([startServer(), startServer({ workers: 2, maxValue: 4 })]);
  onTestFinished(() => Promise.all(servers.map((server) => server.close())));
  const [first, second] = servers.map(({ url }) => createClient({ url }));
  await first.cache.set('a', 'large');
  await expect(second.cache.set('a', 'large')).rejects.toMatchObject({ code: 'too_large' });
  expect(await second.cache.get('a')).toBeUndefined();
  expect(handlers()).toEqual(before);
});

test.each([
  [{ max_value: 1 }, 'unknown key "max_value"; did you mean maxValue?'],
  [{ workers: 1.5 }, 'workers must be a whole number'],
  [{ loaders: { a: { url: 'http://127.0.0.1/{key}', queue: -1 } } }, 'queue must be'],
  [{ readToken: 'a' }, 'needs --token'],
])('%j is refused as in a config file', async (options, message) => {
  await expect(startServer(options)).rejects.toThrow(message);
});

const USER_TEST = fileURLToPath(new URL('./fixtures/user-test.js', import.meta.url));

test.each([
  [['--test', USER_TEST]],
  [['--import', 'tsx', '--test', USER_TEST]],
  [['--import', 'tsx', USER_TEST]],
])('node %j passes quietly, and exits by itself', async (args) => {
  const run = promisify(execFile);
  const { stdout } = await run(process.execPath, args, { timeout: 60_000 });
  expect(stdout).toMatch(/pass 1\b/);
  expect(stdout).not.toContain('listening');
});

test('a server starts from a script given on the command line', async () => {
  const script = `
    import { startServer } from '${new URL('../dist/index.js', import.meta.url)}';
    const server = await startServer();
    console.log((await fetch(server.url + '/readyz')).status);
    await server.close();`;
  const args = ['--input-type=module', '-e', script];
  expect((await promisify(execFile)(process.execPath, args)).stdout).toBe('200\n');
});
