import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { drawChart } from '../../load/bench/chart.js';
import { cpuSeconds } from '../../load/bench/cpu.js';
import { templateOf } from '../../load/bench/peers/tallycache.js';
import { webdis } from '../../load/bench/peers/gateways.js';
import { describeServer, REDIS } from '../../load/bench/peers/redis-servers.js';
import { measure } from '../../load/bench/measure.js';
import { parseOptions } from '../../load/bench/options.js';
import { timeQuery } from '../../load/bench/order/rounds.js';
import { formatRatios, formatSeries, ratioOf } from '../../load/bench/report.js';

function measureWith({ counted, errors = 0 }) {
  const counts = [500, 500 + counted];
  return measure({
    pids: [process.pid],
    countDone: async () => counts.shift(),
    run: async () => ({ acknowledged: 1000, abandoned: 64, errors, seconds: 2 }),
  });
}

const seriesOf = (name, rates) => ({ name, samples: rates.map((it) => ({ perCpuSecond: it })) });
const series = [seriesOf('a', [90, 400, 20]), seriesOf('b<', [100, 500, 50])];
const comparison = { of: 'a', to: 'b<', figure: 'perCpuSecond' };

it.each([1000, 1064])('accepts %i counted for 1,000 replies', async (counted) => {
  expect((await measureWith({ counted })).perSecond).toBe(500);
});

it.each([
  [{ counted: 999 }, /counted 999/],
  [{ counted: 1065 }, /counted 1065/],
  [{ counted: NaN }, /counted NaN/],
  [{ counted: 1000, errors: 1 }, /1 errors/],
])('rejects a run with %j', async (run, message) => {
  await expect(measureWith(run)).rejects.toThrow(message);
});

it('rejects a timed query that once gives a wrong answer', async () => {
  const answers = [30, 30, 29];
  await expect(timeQuery(3, 30, async () => answers.shift())).rejects.toThrow('found 29');
});

it('reads the CPU time that a process reports for itself', () => {
  const own = () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6;
  const [before, read, after] = [own(), cpuSeconds(process.pid), own()];
  // User and system time are each rounded down to a hundredth of a second.
  expect(read).toBeGreaterThan(before - 0.03);
  expect(read).toBeLessThan(after + 0.01);
});

it('reports medians, and ratios taken round by round', () => {
  expect(formatSeries(series)).toMatch(/^b< +100$/m);
  const ratio = ratioOf({ ...comparison, goal: ['at least', 1.3] }, series);
  expect(formatRatios([ratio])).toMatch(/0\.80 +0\.40 to 0\.90 +at least 1\.3 +MISSED/);
});

it.each([
  ['at least', 0.8, true],
  ['at most', 0.8, true],
  ['at most', 0.7, false],
  ['below', 0.8, false],
])('holds 0.8 against %s %d', (relation, bound, isMet) => {
  expect(ratioOf({ ...comparison, goal: [relation, bound] }, series).isMet).toBe(isMet);
});

it.each([
  ['perCpuSecond', 'high', 0.5],
  ['p99Ms', 'low', 2],
])('takes a ratio of %s against the peer with the better median', (figure, to, median) => {
  const entrants = Object.entries({ ours: [2, 2, 2], low: [1, 9, 1], high: [4, 0.5, 4] }).map(
    ([name, figures]) => ({ name, samples: figures.map((it) => ({ [figure]: it })) }),
  );
  const ratio = ratioOf({ of: 'ours', to: ['absent', 'low', 'high'], figure }, entrants);
  expect(ratio).toMatchObject({ to, measured: { median } });
});

it.each([
  ['Redis server v=7.0.15', 'Redis 7.0.15 (older than 8.8)'],
  ['Redis server v=8.8.0', 'Redis 8.8.0'],
  ['Redis server v=8.10.1', 'Redis 8.10.1'],
  ['Valkey server v=9.1.0', 'no Redis'],
])('describes a redis-server that says %s', (version, description) => {
  const folder = mkdtempSync(join(tmpdir(), 'tallycache-peer-'));
  onTestFinished(() => {
    vi.unstubAllEnvs();
    rmSync(folder, { recursive: true });
  });
  writeFileSync(join(folder, 'redis-server'), `#!/bin/sh\necho ${version}`, { mode: 0o755 });
  vi.stubEnv('PATH', folder);
  expect(describeServer(REDIS)).toBe(description);
});

it('names a missing peer, and passes no verdict without it', () => {
  vi.stubEnv('PATH', '');
  const obstacle = webdis(REDIS).obstacle();
  vi.unstubAllEnvs();
  expect(obstacle).toMatch(/webdis not found/);
  const ratio = ratioOf({ ...comparison, goal: ['below', 1] }, series.slice(0, 1));
  expect(formatRatios([ratio])).toMatch(/skipped +below 1$/);
});

it.each(['lines', 'json'])('declares the true length of a body of %s', (as) => {
  const form = templateOf({ operation: 'increment', bulk: { as, size: 3 } });
  const items = Array(3).fill(form.item.replace('%012d', '000000000007'));
  const [head, body] = (form.head + items.join(form.separator) + form.tail).split('\r\n\r\n');
  expect(head.split('Content-Length: ')[1]).toBe(String(body.length));
});

it('draws bars to scale', () => {
  const svg = drawChart([{ name: 'bulk', title: 'Bulk', series, ratios: [comparison] }], 'caption');
  const [longer, shorter] = [...svg.matchAll(/"peer".*?width="(\d+)"/g)].map((it) => Number(it[1]));
  expect(shorter / longer).toBeCloseTo(0.9);
  expect(svg).toContain('b&lt;');
});

it('enters a baseline beside each of our entrants, with or without the peers', () => {
  const parse = (args) => parseOptions(`--baseline . ${args}`.split(' ')).contests;
  const [get, memory] = parse('--no-peers --only get,threads,memory');
  expect(get.entrants.map(({ name }) => name)).toEqual(['tallycache', 'baseline']);
  expect(get.comparisons).toMatchObject([{ to: 'baseline', figure: 'perCpuSecond' }]);
  expect(memory.comparisons).toMatchObject([
    { of: 'tallycache, counters', to: 'baseline, counters', figure: 'bytesPerKey' },
    { of: 'tallycache, 100 B values', to: 'baseline, 100 B values', figure: 'bytesPerKey' },
  ]);
  const [withPeers] = parse('--only get');
  expect(withPeers.comparisons.flatMap(({ to }) => to)).toEqual(
    expect.arrayContaining(['Webdis + Redis', 'Webdis + Valkey', 'baseline']),
  );
});

it.each([
  ['--only nope', /no benchmark "nope"/],
  ['--rounds 0', /--rounds takes/],
  ['--no-peers', /needs --baseline/],
  ['--baseline no/such/checkout', /not built.*no\/such\/checkout/],
  ['--baseline . --no-peers --only threads', /none of these/],
  ['--only memory --chart x.svg', /--chart needs/],
  ['--json no/such/folder.json', /no\/such/],
])('refuses %s', (args, message) => {
  expect(() => parseOptions(args.split(' '))).toThrow(message);
});
