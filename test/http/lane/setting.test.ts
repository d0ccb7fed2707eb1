import { expect, onTestFinished, test } from 'vitest';
import { spawnCommand, startService } from '../../support/service.js';

test.each([
  [[], {}, 1],
  [['--no-fast-lane'], { TALLYCACHE_FAST_LANE: 'true' }, 0],
  [[], { TALLYCACHE_FAST_LANE: 'false' }, 0],
])('with %j and %j the lane answers %d, and the log is the same', async (args, env, onLane) => {
  const service = await startService(['--workers=1', '--log-level=debug', ...args], env);
  onTestFinished(() => service.stop());
  await fetch(`${service.url}/v1/counters/a?by=2`, { method: 'POST' });
  expect(await service.logged('request')).toMatchObject({
    method: 'POST',
    path: '/v1/counters/a',
    status: 200,
    durationMs: expect.any(Number),
  });
  const metrics = await (await fetch(`${service.url}/metrics`)).text();
  expect(metrics).toContain(`\ntallycache_fast_lane_requests_total ${onLane}\n`);
});

test('--no-fast-lane takes no value, which could be read both ways', async () => {
  const { code, stderr } = await spawnCommand(['serve', '--no-fast-lane=false']).exited;
  expect([code, stderr]).toEqual([2, expect.stringContaining('--no-fast-lane takes no value')]);
});
