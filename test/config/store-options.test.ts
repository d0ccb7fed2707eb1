import { execFileSync } from 'node:child_process';
import { dirname, join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { expect, test } from 'vitest';
import { resolveServeOptions } from '../../src/config/serve-options.js';
import { writeFiles } from '../spaces/cache/memo/support.js';

const MACHINE = { cpus: 2, memoryLimitBytes: Infinity };
const resolve = (line) => resolveServeOptions(line.split(' '), {}, MACHINE).redis;

test('reads the URL of a server and of a cluster', () => {
  expect(resolve('--store embedded')).toBeUndefined();
  expect(resolve('--store redis://cache/2')).toMatchObject({
    addresses: [{ host: 'cache', port: 6379 }],
    isCluster: false,
    database: 2,
    tls: undefined,
    prefix: 'tallycache:',
    defaultTtlMs: 86_400_000,
  });
  expect(
    resolve('--store rediss-cluster://app:p%25@s/:s@a:1,[::1]:2 --store-default-ttl none'),
  ).toMatchObject({
    addresses: [
      { host: 'a', port: 1 },
      { host: '::1', port: 2 },
    ],
    isCluster: true,
    username: 'app',
    password: 'p%@s/:s',
    tls: {},
    defaultTtlMs: undefined,
  });
});

test.each([
  ...[
    'redis://:s3cret@a,b',
    'redis://:s3cret@a:0',
    'redis://:s3cret%@a',
    'http://:s3cret@a',
    'redis://s3cret@a',
    'redis://a?password=s3cret',
    'redis-cluster://:s3cret@a/1',
  ].map((url) => [`--store ${url}`, /^--store must be(?!.*s3cret)/]),
  ['--store redis://a --memory 1gb', /--memory is only for the embedded store/],
  ['--store redis://a --max-entries 1', /--max-entries is only/],
  ['--store redis://a --data-dir d', /--data-dir is only/],
  ['--store redis://a --durability sync', /--durability is only/],
  ['--store redis://a --store-prefix {a}', /--store-prefix must be/],
  ['--store redis://a --store-ca ca.pem', /--store-ca needs TLS/],
  ['--store rediss://a --store-ca missing.pem', /cannot be read \(ENOENT\)/],
  ['--store rediss://a --store-ca package.json', /holds no certificate/],
  ['--store-wait-replicas 1', /--store-wait-replicas needs --store/],
])('refuses %s', (line, message) => expect(() => resolve(line)).toThrow(message));

test('finds the authorities beside the config file', () => {
  const [pem] = rootCertificates;
  const config = writeFiles({
    'config.yaml': 'store: rediss://a\nstoreCa: ca.pem\n',
    'ca.pem': `\ufeff${pem.replaceAll('\n', '\r\n')}`,
  });
  expect(resolve(`--config ${config}`).tls).toEqual({ ca: pem });
});

test('the embedded store runs, on every thread, without ioredis', () => {
  const hooks = writeFiles({
    'hooks.mjs': `export function resolve(name, context, next) {
      if (name === 'ioredis') throw new Error('ioredis was imported');
      return next(name, context);
    }`,
    'register.cjs': `require('node:module').register('./hooks.mjs', require('node:url').pathToFileURL(__filename));`,
    'main.mjs': `import { startServer } from '${new URL('../../dist/index.js', import.meta.url)}';
      const server = await startServer({ store: process.argv[2] });
      console.log(await (await fetch(server.url + '/v1/counters/a', { method: 'POST' })).text());
      await server.close();`,
  });
  const [register, main] = ['register.cjs', 'main.mjs'].map((name) => join(dirname(hooks), name));
  const run = (store) =>
    execFileSync(process.execPath, ['--require', register, main, store], {
      encoding: 'utf8',
      stdio: 'pipe',
    });
  expect(run('embedded')).toContain('"value":1');
  expect(() => run('redis://127.0.0.1:1')).toThrow(/ioredis was imported/);
});
