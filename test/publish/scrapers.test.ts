import { expect, test } from 'vitest';
import { Rules } from '../../src/publish/rules.js';
import { SeriesTable } from '../../src/publish/series-table.js';
import { scrapeOf } from '../../src/service/status.js';
import { parseSamples } from '../support/scrape.js';

const END = 2400;
const peer = (host, remotePort) => ({ remoteAddress: `10.0.0.${host}`, remotePort });
const announcing = (seconds) => ({ 'x-prometheus-scrape-timeout-seconds': String(seconds) });

/**
 * A key gets 1000 and is deleted at second `at`. Gives the distinct values that each server stored of
 * it, when the last of them first saw the total, and how many series are left.
 */
function play(servers, at) {
  let now = 0;
  const table = new SeriesTable({
    rules: new Rules([]),
    feed: { watch() {}, unwatch() {} },
    maxSeries: 10,
    intervalMs: 1000,
    now: () => now * 1000,
  });
  const steps = servers.map(() => []);
  const haveLostOne = new Set();
  let delay;
  for (; now < END; now++) {
    table.retire();
    if (now === at) table.record({ key: 'a', up: 1000n, down: 0n }, 'tallycache_counter');
    for (const [index, server] of servers.entries()) {
      const { every, from = index, to = END, host = index, timeout = 10 } = server;
      if (now < from || now > to || (now - from) % every !== 0) continue;
      const port = server.reconnects ? 1000 + now : index;
      const page = table.scrape([scrapeOf(announcing(timeout), peer(host, port))]);
      const value = parseSamples(page).get('tallycache_counter_increments_total{key="a"}');
      if (value === undefined || value === steps[index].at(-1)) continue;
      if (server.losesOne && !haveLostOne.has(index)) haveLostOne.add(index);
      else steps[index].push(value);
      if (value > 0) delay = now - at;
    }
  }
  return { steps, delay, series: table.stats().series };
}

const MOMENTS = [300, 301, 307, 314, 329, 344, 359];

test.each([
  ['one server', [{ every: 15 }], 45],
  ['a pair', [{ every: 15 }, { every: 15 }], 45],
  ['a fast and a slow one', [{ every: 10 }, { every: 120 }], 360],
  ['those on one host', [10, 60].map((every) => ({ every, host: 1 })), 180],
  ['a pair behind a proxy', [15, 15].map((every) => ({ every, host: 1, reconnects: true })), 45],
  ['a slow one whose scrape times out', [{ every: 10 }, { every: 60, losesOne: true }], 180],
])('%s: each sees 0, then the total, within three intervals', (_, servers, mostDelay) => {
  for (const at of MOMENTS) {
    const { steps, delay, series } = play(servers, at);
    expect(steps).toEqual(servers.map(() => [0, 1000]));
    expect(delay).toBeLessThanOrEqual(mostDelay);
    expect(series).toBe(0);
  }
});

test('a server that has gone holds up the others only for a while', () => {
  const { steps, delay, series } = play([{ every: 15 }, { every: 15, to: 290 }], 300);
  expect({ steps, series }).toEqual({ steps: [[0, 1000], []], series: 0 });
  expect(delay).toBeLessThanOrEqual(60);
});

test('a server that comes too late for the 0 is never shown one after the total', () => {
  for (let from = 300; from < 400; from += 7) {
    const late = { every: 15, from, reconnects: true };
    for (const steps of play([{ every: 15 }, late], 300).steps)
      expect(steps).toEqual(steps.toSorted((a, b) => a - b));
  }
});

test.each([
  [{ 'user-agent': 'curl/8.5.0' }, undefined],
  [{ 'user-agent': 'Prometheus/3.0.0' }, 10_000],
  [announcing('0.5'), 500],
  [announcing('1e99'), 120_000],
  [announcing('soon'), 10_000],
  [announcing('-1'), 10_000],
])('the time-out of a request with %j', (headers, timeoutMs) => {
  expect(scrapeOf(headers, peer(1, 1))?.timeoutMs).toBe(timeoutMs);
});
