import { expect, test } from 'vitest';
import { LogStatus } from '../../../../src/store/embedded/state/log/log-control.js';
import { openLogged } from './support.js';

const holdMs = 1000;
const value = Buffer.from('old');

function withStaleEntry() {
  const logged = openLogged();
  const run = (op, key, fields = {}) => logged.store.execute({ op, key, holdMs, ...fields });
  run('cache.put', 'stale', { value, ttlMs: 1, staleMs: 60_000 });
  logged.clock.nowMs += 1;
  return { ...logged, run };
}

test.each(['stale', 'missing'])('a lease on a %s key works on a full disk', (key) => {
  const { run, control, cut } = withStaleEntry();
  cut();
  control.status.set(LogStatus.diskFull);
  const { outcome, lease, stale } = run('lease.acquire', key);
  expect([outcome, stale?.value]).toEqual(['leased', key === 'stale' ? value : undefined]);
  expect(run('lease.extend', key, { lease }).outcome).toBe('done');
  expect(run('cache.put', key, { value, lease }).outcome).toBe('disk_full');
  expect(run('lease.release', key, { lease }).outcome).toBe('done');
  expect(cut()).toEqual({});
});

test.each([0, 1000])('a "not found" for %i ms is logged only if it ends a value', (notFoundMs) => {
  const { run, cut } = withStaleEntry();
  cut();
  for (const key of ['stale', 'missing']) {
    const { lease } = run('lease.acquire', key);
    expect(run('lease.release', key, { lease, notFoundMs }).outcome).toBe('done');
  }
  expect(cut()).toEqual({ stale: null });
});

test('a lease waits for the disk only if the value that it shows does', () => {
  const { run, store, cut } = withStaleEntry();
  const cutOf = (key) => {
    const mark = store.durability.mark();
    const { lease } = run('lease.acquire', key);
    const awaited = store.durability.cutSince(mark);
    return [awaited, lease];
  };
  const [awaited, lease] = cutOf('stale');
  expect(awaited).toBe(1);
  expect(cut()).toEqual({ stale: 'old' });
  run('lease.release', 'stale', { lease });
  expect(cutOf('stale')[0]).toBeUndefined();
});
