/** A rolling upgrade on Redis, from the last release that kept its claims in memory. */
import { execFileSync, spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startServer } from '../../load/process/server.js';
import { serveCommand } from '../../load/process/tallycache.js';
import { scratchPath } from '../persist/support.js';
import { startReceiver, totalsOf } from '../publish/support.js';
import { describeWithRedis, LAYOUTS } from '../support/redis.js';
import { ROOT } from './support.js';

const RELEASE = '5795e7e';
const hasHistory = spawnSync('git', ['cat-file', '-e', RELEASE], { cwd: ROOT }).status === 0;

/** With this checkout's packages, which saves installing its own. */
function buildRelease() {
  const cwd = scratchPath();
  const input = execFileSync('git', ['archive', RELEASE], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x'], { cwd, input });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  execFileSync('npx', ['tsc', '--noCheck', '--declaration', 'false'], { cwd });
  execFileSync('npx', ['rolldown', '-c'], { cwd });
  execFileSync('npm', ['run', 'build:pages'], { cwd });
  return cwd;
}

/** The release knows no holds, so it must fail on a key that has one, and leave that key as it is. */
async function expectHoldsKept(old, current) {
  const send = ({ url }, method, path) => fetch(`${url}/v1/limits${path}`, { method });
  const path = '/held?limit=100&per=1h&window=fixed';
  await send(old, 'POST', path);
  await send(current, 'POST', `${path}&cost=40&hold=1h&holdId=a`);
  for (const request of [
    ['POST', path],
    ['GET', path],
    ['DELETE', '/held'],
    ['GET', '?prefix=held'],
  ]) {
    expect((await send(old, ...request)).status).toBe(500);
  }
  const settled = await send(current, 'POST', `${path}&cost=30&settle=a`);
  expect(await settled.json()).toMatchObject({ used: 31 });
  expect(await (await send(old, 'POST', path)).json()).toMatchObject({ used: 32 });
}

describeWithRedis(`beside an instance of ${RELEASE}`, () => {
  test.skipIf(!hasHistory)('both serve the same data, and a webhook gets all once', async () => {
    const release = buildRelease();
    // Clients are upgraded after the service.
    const { createClient } = await import(join(release, 'dist/client/index.js'));
    for (const { start } of LAYOUTS) {
      const redis = await start();
      onTestFinished(() => redis.stop());
      let requests = 0;
      const receiver = await startReceiver(() => (++requests % 3 === 0 ? 503 : 200));
      const flags = ['--store', redis.url, '--sink', `webhook=${receiver.url}`];
      async function serve(checkout) {
        const command = [...serveCommand(1, checkout), ...flags, '--publish-interval', '100ms'];
        const server = await startServer(command);
        onTestFinished(() => server.kill());
        return { server, client: createClient({ url: server.url }) };
      }
      const keys = Array.from({ length: 200 }, (_, n) => `k${n}`);
      let rounds = 0;
      async function use(...instances) {
        // Until each has had several ticks.
        for (const last = receiver.requests.length + 6; receiver.requests.length < last;) {
          const { client } = instances[rounds % instances.length];
          const other = instances[++rounds % instances.length].client;
          const replies = await Promise.all(keys.map((key) => client.counters.increment(key)));
          expect(new Set(replies.map(({ value }) => Number(value)))).toEqual(new Set([rounds]));
          const take = await client.limits.take('quota', { limit: 1e6, per: 'month' });
          expect(take.used).toBe(rounds);
          await client.cache.set('entry', rounds);
          expect(await other.cache.get('entry')).toBe(rounds);
        }
      }

      const old = await serve(release);
      await use(old);
      const current = await serve(ROOT);
      await use(old, current);
      // A retry may land on the other release.
      for (const [first, second, key] of [
        [old, current, 'up'],
        [current, old, 'down'],
      ]) {
        const body = JSON.stringify({
          ops: [1, 2].map((by) => ({ op: 'counter.increment', key, by })),
        });
        const send = async ({ server }) => {
          const url = `${server.url}/v1/batch?session=${key.padEnd(16, '-')}&sequence=1`;
          return (await (await fetch(url, { method: 'POST', body })).json()).results;
        };
        const results = await send(first);
        expect(results).toMatchObject([{ value: 1 }, { value: 3 }]);
        expect(await send(second)).toEqual(results.map((it) => ({ ...it, replayed: true })));
      }
      await expectHoldsKept(old.server, current.server);
      await old.server.stop();
      await use(current);
      await current.server.stop();
      expect(totalsOf(receiver.batches())).toEqual({
        up: 3,
        down: 3,
        ...Object.fromEntries(keys.map((key) => [key, rounds])),
      });
    }
  });
});
