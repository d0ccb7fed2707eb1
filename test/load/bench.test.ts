import { expect, it } from 'vitest';
import { cpuSeconds } from '../../load/bench/cpu.js';
import { measure } from '../../load/bench/measure.js';
import { formatComparison } from '../../load/bench/report.js';

function measureWith({ counted, errors = 0 }) {
  const counts = [500, 500 + counted];
  const peer = { pids: [process.pid], readCount: async () => counts.shift() };
  return measure(peer, async () => ({ replies: 1000, errors, seconds: 2, p50Ms: 1, p99Ms: 2 }));
}

it.each([1000, 1064])('accepts %i counted for 1,000 replies', async (counted) => {
  expect((await measureWith({ counted })).perSecond).toBe(500);
});

it.each([
  [{ counted: 999 }, /counted 999/],
  [{ counted: 1065 }, /counted 1065/],
  [{ counted: 1000, errors: 1 }, /1 errors/],
])('rejects a run with %j', async (run, message) => {
  await expect(measureWith(run)).rejects.toThrow(message);
});

it('reads the CPU time that a process reports for itself', () => {
  const own = () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6;
  const [before, read, after] = [own(), cpuSeconds(process.pid), own()];
  // User and system time are each rounded down to a hundredth of a second.
  expect(read).toBeGreaterThan(before - 0.03);
  expect(read).toBeLessThan(after + 0.01);
});

it('reports medians, and ratios taken round by round', () => {
  const series = (name, rates, cpuShare) => ({
    name,
    samples: rates.map((it) => ({
      perSecond: it,
      perCpuSecond: it / cpuShare,
      p50Ms: 1,
      p99Ms: 2,
    })),
  });
  const report = formatComparison([
    series('a', [90, 400, 20], 1),
    series('b', [100, 500, 50], 0.5),
  ]);
  expect(report).toMatch(/^b +100 +200 /m);
  expect(report).toContain('a / b: 0.80 (0.40 to 0.90) per second, 0.40 (0.20 to 0.45) per server');
});
