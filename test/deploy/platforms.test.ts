import { describe, expect, test } from 'vitest';
import { parseSamples } from '../support/scrape.js';
import { scratchPath } from '../persist/support.js';
import {
  bearer,
  compose,
  container,
  PLATFORMS,
  readText,
  readYaml,
  startAs,
  TOKENS,
} from './support.js';

const MIB = 2 ** 20;
const writer = bearer(TOKENS.TALLYCACHE_TOKEN);
const reader = bearer(TOKENS.TALLYCACHE_READ_TOKEN);

describe.each(Object.entries(PLATFORMS))('%s', (_, platform) => {
  test('its settings give a guarded service that keeps its data through a restart', async () => {
    expect(platform.env.TALLYCACHE_DATA_DIR).toBe(platform.mountPath);
    const folder = scratchPath();
    const first = await startAs(platform, folder);
    const increment = (headers) => fetch(`${first.url}/v1/counters/a`, { method: 'POST', headers });
    expect((await increment({})).status).toBe(401);
    expect((await increment(reader)).status).toBe(403);
    expect((await increment(writer)).status).toBe(200);

    for (const { httpGet } of [
      container.startupProbe,
      container.readinessProbe,
      container.livenessProbe,
    ]) {
      expect((await fetch(first.url + httpGet.path)).status).toBe(200);
    }
    const page = await (await fetch(`${first.url}/metrics`, { headers: reader })).text();
    const heapMib = parseSamples(page).get('tallycache_memory_limit_bytes') / MIB;
    // The rule of thumb in docs/guides/deployment.md.
    expect(platform.memoryLimitMib).toBeGreaterThanOrEqual(
      heapMib + 512 + 128 * platform.env.TALLYCACHE_WORKERS,
    );
    expect((await first.stop()).code).toBe(0);

    const second = await startAs(platform, folder);
    const reply = await fetch(`${second.url}/v1/counters/a`, { headers: reader });
    expect(await reply.json()).toMatchObject({ value: 1 });
    expect([...first.logs, ...second.logs].filter(({ msg }) => msg === 'saved')).toEqual([]);
    expect(second.logs.filter(({ level }) => level === 'warn')).toEqual([]);
  });

  test('its grace period leaves 90 s for the save after every time-out of a shutdown', () => {
    const timeoutSeconds = Number(/^(\d+)s$/.exec(platform.env.TALLYCACHE_SHUTDOWN_TIMEOUT)[1]);
    expect(platform.graceSeconds).toBeGreaterThanOrEqual(3 * timeoutSeconds + 90);
  });
});

test("every port that leads to the service is the image's", () => {
  const port = /^EXPOSE (\d+)$/m.exec(readText('../Dockerfile'))[1];
  const [job] = readYaml('prometheus/prometheus.yml').scrape_configs;
  expect(container.ports).toEqual([{ name: 'http', containerPort: Number(port) }]);
  expect(compose.services.tallycache.ports).toEqual([`127.0.0.1:${port}:${port}`]);
  expect(job.static_configs).toEqual([{ targets: [`tallycache:${port}`] }]);
});

test('Compose gives Prometheus the read token, where its configuration looks for it', () => {
  const [job] = readYaml('prometheus/prometheus.yml').scrape_configs;
  const [secret] = compose.services.prometheus.secrets;
  expect(job.authorization.credentials_file).toBe(`/run/secrets/${secret}`);
  expect(compose.secrets[secret]).toEqual({ environment: 'TALLYCACHE_READ_TOKEN' });
});

test('Compose mounts the dashboard where Grafana is told to find it', () => {
  const [provider] = readYaml('grafana/provisioning/dashboards/tallycache.yml').providers;
  expect(compose.services.grafana.volumes).toContain(
    `./grafana/dashboards:${provider.options.path}:ro`,
  );
});
