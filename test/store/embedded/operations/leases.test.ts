import { expect, onTestFinished, test } from 'vitest';
import { joinEmbeddedStore, openEmbeddedHost } from '../../../../src/spaces/embedded.js';

const key = 'k';
const value = Buffer.from('value');
const holdMs = 3_600_000;

function open() {
  const clock = { nowMs: Date.now() };
  const now = () => clock.nowMs;
  const host = openEmbeddedHost({ memoryBytes: 8 * 2 ** 20, workers: 2, now });
  onTestFinished(() => host.close());
  const [a, b] = [0, 1].map((id) => joinEmbeddedStore(host.handleFor(id), { now }));
  const acquire = (store, forLoader?) =>
    store.execute({ op: 'lease.acquire', key, holdMs, forLoader });
  const end = (lease, signal = new AbortController().signal) => b.awaitLeaseEnd(key, lease, signal);
  return { host, clock, a, b, acquire, end };
}

test('one caller holds a lease until it runs out, which an extension puts off', () => {
  const { a, b, acquire, clock } = open();
  const { lease } = acquire(a);
  expect(b.execute({ op: 'cache.get', key }).outcome).toBe('absent');
  clock.nowMs += holdMs - 1;
  expect(acquire(b)).toMatchObject({ outcome: 'computing', lease, ttlMs: 1 });
  expect(b.execute({ op: 'lease.extend', key, lease, holdMs: 5 }).outcome).toBe('done');
  clock.nowMs += 4;
  expect(acquire(b).outcome).toBe('computing');
  clock.nowMs += 1;
  expect(acquire(b).outcome).toBe('leased');
  expect(a.execute({ op: 'cache.put', key, value, lease }).outcome).toBe('lease_lost');
});

test.each(['cache.put', 'cache.delete'])('%s ends a lease, and wakes its waiters', async (op) => {
  const { a, acquire, end } = open();
  const { lease } = acquire(a);
  const ended = end(lease);
  a.execute({ op, key, value });
  expect(await ended).toEqual({ ended: true });
  expect(a.execute({ op: 'cache.put', key, value, lease }).outcome).toBe('lease_lost');
});

test('a note reaches the waiters of its lease, unless they have left', async () => {
  const { a, acquire, end } = open();
  const { lease } = acquire(a);
  const leaver = new AbortController();
  const waits = [end(lease, leaver.signal), end(lease)];
  leaver.abort();
  a.execute({ op: 'lease.release', key, lease, note: 'né' });
  expect(await Promise.all(waits)).toEqual([{ ended: false }, { ended: true, note: 'né' }]);
  const next = acquire(a).lease;
  a.execute({ op: 'lease.release', key, lease: next });
  expect(await end(next)).toEqual({ ended: true });
});

test("a loader's lease dies with its thread, and a client's does not", async () => {
  const { host, a, b, acquire, end } = open();
  const ended = end(acquire(a, true).lease);
  host.workerExited(0);
  expect((await ended).ended).toBe(true);
  expect(acquire(b).outcome).toBe('leased');
  host.workerExited(1);
  expect(acquire(host.store).outcome).toBe('computing');
});

test('a stale value outlasts a release, but not a "not found", which only loaders see', () => {
  const { a, acquire, clock } = open();
  a.execute({ op: 'cache.put', key, value, ttlMs: 10, staleMs: 100 });
  clock.nowMs += 15;
  a.execute({ op: 'lease.release', key, lease: acquire(a).lease });
  const { lease, stale } = acquire(a, true);
  expect(stale).toMatchObject({ value, staleForMs: 5 });
  a.execute({ op: 'lease.release', key, lease, notFoundMs: 50 });
  expect(acquire(a, true).outcome).toBe('absent');
  expect(acquire(a)).toMatchObject({ outcome: 'leased', stale: undefined });
});
