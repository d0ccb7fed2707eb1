import { expect, onTestFinished, test, vi } from 'vitest';
import { joinEmbeddedStore, openEmbeddedHost } from '../../../../src/spaces/embedded.js';
import { runAtomically } from '../../../support/runs.js';

const increment = (key) => ({ op: 'counter.increment', key, by: 1n });

test('a stalled batch holds up a writer for at most 32 ms, however often it has lost', () => {
  const host = openEmbeddedHost({ memoryBytes: 8 * 2 ** 20, workers: 2 });
  onTestFinished(() => host.close());
  const wait = vi.spyOn(Atomics, 'wait').mockReturnValue('timed-out');
  onTestFinished(() => wait.mockRestore());
  const rival = joinEmbeddedStore(host.handleFor(1));
  const waitsMs = [];
  let rivalWrites = 0;
  // The batch stalls wherever it reads the clock, until the rival has overtaken it ten times.
  const now = () => {
    if (waitsMs.length === 10) return Date.now();
    wait.mockClear();
    rival.execute(increment('a'));
    rivalWrites++;
    waitsMs.push(...wait.mock.calls.map((call) => call[3]));
    return Date.now();
  };
  const stalling = joinEmbeddedStore(host.handleFor(0), { now });

  const { results } = runAtomically(stalling, [increment('a'), { ...increment('b'), ttlMs: 1000 }]);
  expect(results[0].value).toBe(BigInt(rivalWrites + 1));
  expect(waitsMs).toHaveLength(10);
  expect(Math.max(...waitsMs)).toBe(32);
});
