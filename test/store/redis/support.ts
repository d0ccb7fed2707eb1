import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { startRedis } from '../../../load/process/redis.js';
import { openRedis } from '../../support/redis.js';

export const add = (key, by = 1n, fields = {}) => ({ op: 'counter.increment', key, by, ...fields });
export const get = (key) => ({ op: 'counter.get', key });

export async function ownRedis(...args) {
  const redis = await startRedis({ args });
  onTestFinished(() => redis.stop());
  return redis;
}

export async function open(url, options?) {
  const opened = await openRedis(url, options);
  onTestFinished(opened.close);
  return opened;
}

/** One pass of a feed, as `{ key: { up, down, value } }`, added to `sums`. */
export async function collect({ changes: feed }, sums = {}) {
  for (let isDone = false; !isDone;) {
    const collected = await feed.collect();
    for (const { key, up, down, value } of collected.changes) {
      sums[key] = { up: (sums[key]?.up ?? 0n) + up, down: (sums[key]?.down ?? 0n) + down, value };
    }
    isDone = collected.isDone;
  }
  return sums;
}

/** Stands before a Redis. It hangs up in place of passing on the next reply that matches `cutAt`. */
export async function startRelay(port) {
  const relay = { url: '', cutAt: undefined, isDeaf: false };
  const server = createServer((near) => {
    const far = connect(port, '127.0.0.1');
    for (const [one, other] of [
      [near, far],
      [far, near],
    ]) {
      one.on('error', () => {}).on('close', () => other.destroy());
    }
    near.on('data', (bytes) => relay.isDeaf || far.write(bytes));
    far.on('data', (bytes) => {
      if (!relay.cutAt?.test(bytes.toString())) return void near.write(bytes);
      relay.cutAt = undefined;
      near.destroy();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  relay.url = `redis://127.0.0.1:${server.address().port}`;
  return relay;
}
