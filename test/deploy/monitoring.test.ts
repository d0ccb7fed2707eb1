import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { hasRedis } from '../../load/process/redis.js';
import { scratchPath } from '../persist/support.js';
import { startReceiver } from '../publish/support.js';
import { ownRedis } from '../store/redis/support.js';
import { parseSamples } from '../support/scrape.js';
import { startService } from '../support/service.js';
import { bearer, deployPath, PLATFORMS, readText, readYaml, startAs, TOKENS } from './support.js';

const rules = readYaml('prometheus/alerts.yml').groups.flatMap((group) => group.rules);
const { panels } = JSON.parse(readText('grafana/dashboards/tallycache.json'));
const queries = [...rules, ...panels.flatMap(({ targets }) => targets)].map(({ expr }) =>
  expr.replaceAll('$__rate_interval', '1m').replaceAll('$instance', '.*'),
);

test('every metric and label in a query is in a real scrape', async ({ skip }) => {
  skip(!hasRedis() && process.env.CI !== 'true', 'redis-server is not installed');
  const { url: origin } = await startReceiver();
  const flags = [
    `--sink=webhook=${origin}`,
    `--loader=users=${new URL(origin).origin}/{key}`,
    '--publish-interval=50ms',
  ];
  const { url } = await startAs(PLATFORMS.Compose, scratchPath(), flags);
  const headers = bearer(TOKENS.TALLYCACHE_TOKEN);
  await fetch(`${url}/v1/counters/a`, { method: 'POST', headers });
  await fetch(`${url}/v1/loaders/users/a`, { headers });
  const series = await vi.waitFor(
    async () => {
      const reply = await fetch(`${url}/metrics`, {
        headers: bearer(TOKENS.TALLYCACHE_READ_TOKEN),
      });
      const page = await reply.text();
      expect(page).toContain('key="a"');
      return [...parseSamples(page).keys()];
    },
    { timeout: 60_000 },
  );
  const onRedis = await startService(['--store', (await ownRedis()).url, '--workers', '1']);
  onTestFinished(() => onRedis.stop());
  series.push(...parseSamples(await (await fetch(`${onRedis.url}/metrics`)).text()).keys());

  for (const query of queries) {
    const selectors = [...query.matchAll(/\b(tallycache_\w+)(\{.*?\})?/g)];
    // Prometheus itself makes `up`, and the labels `job` and `instance`.
    if (selectors.length === 0) expect(query).toMatch(/\bup\{/);
    let from = 0;
    for (const { 1: metric, 2: matchers = '', index } of selectors) {
      // A grouping applies to the next metric, or to the last if none follows.
      const to = index === selectors.at(-1).index ? query.length : index;
      const groupings = [...query.slice(from, to).matchAll(/\b(?:by|without) \((.*?)\)/g)];
      from = index;
      const grouped = groupings.flatMap(([, list]) => list.split(', '));
      const matched = matchers.match(/\w+(?=(=|!=|=~|!~)")/g) ?? [];
      const labels = [...matched, ...grouped].filter(
        (name) => name !== 'job' && name !== 'instance',
      );
      const own = series.filter((name) => name.split('{')[0] === metric);
      expect(own, metric).not.toEqual([]);
      for (const label of labels) expect(own.join(), metric).toMatch(new RegExp(`[{,]${label}="`));
    }
  }
});

test('every alert has a unit test in which it fires', () => {
  const firing = readYaml('prometheus/alerts.test.yml')
    .tests.flatMap((unit) => unit.alert_rule_test)
    .filter((check) => check.exp_alerts?.length > 0);
  expect(new Set(firing.map(({ alertname }) => alertname))).toEqual(
    new Set(rules.map(({ alert }) => alert)),
  );
});

describe('promtool', () => {
  const isInstalled = !spawnSync('promtool', ['--version']).error;

  beforeEach(({ skip }) => {
    if (!isInstalled && process.env.CI !== 'true') skip('promtool is not installed');
    expect(isInstalled, 'promtool is required when CI=true').toBe(true);
  });

  function expectAccepted(...args) {
    const { status, stdout, stderr } = spawnSync('promtool', args, { encoding: 'utf8' });
    expect(status, stdout + stderr).toBe(0);
  }

  test('passes the unit tests of the alerts', () => {
    expectAccepted('test', 'rules', deployPath('prometheus/alerts.test.yml'));
  });

  test('accepts the configuration', () => {
    // Only the syntax, since the token's file exists only in the container.
    expectAccepted('check', 'config', '--syntax-only', deployPath('prometheus/prometheus.yml'));
  });

  test('parses every query', () => {
    const path = join(scratchPath(), 'queries.yml');
    const records = queries.map((expr, index) => ({ record: `query_${index}`, expr }));
    writeFileSync(path, JSON.stringify({ groups: [{ name: 'queries', rules: records }] }));
    expectAccepted('check', 'rules', path);
  });
});
