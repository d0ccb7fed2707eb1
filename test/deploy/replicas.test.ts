import { Deployment } from 'kubernetes-models/apps/v1/Deployment';
import { PodDisruptionBudget } from 'kubernetes-models/policy/v1/PodDisruptionBudget';
import { expect, onTestFinished, test } from 'vitest';
import { hasRedis, startRedis } from '../../load/process/redis.js';
import { startServer } from '../../load/process/server.js';
import { serveCommand } from '../../load/process/tallycache.js';
import { bearer, readText, readYaml, TOKENS } from './support.js';

const overlay = readYaml('kubernetes/redis/kustomization.yaml');
const [deployment, budget] = overlay.resources
  .filter((entry) => entry.endsWith('.yaml'))
  .map((file) => readYaml(`kubernetes/redis/${file}`));
const { metadata, spec: pod } = deployment.spec.template;
const [container] = pod.containers;

test.each([
  [deployment, Deployment],
  [budget, PodDisruptionBudget],
])('the $kind fits its schema, and selects the pods', (resource, Model) => {
  expect(resource).toMatchObject({ apiVersion: Model.apiVersion, kind: Model.kind });
  expect(() => new Model(resource).validate()).not.toThrow();
  expect(metadata.labels).toMatchObject(resource.spec.selector.matchLabels);
});

test('the Service reaches the pods, whose secrets exist and stay out of Git', () => {
  const { selector, ports } = readYaml('kubernetes/base/service.yaml').spec;
  expect(metadata.labels).toMatchObject(selector);
  expect(container.ports[0].name).toBe(ports[0].targetPort);
  const used = container.env.flatMap(({ valueFrom }) => valueFrom?.secretKeyRef.name ?? []);
  expect(new Set(used)).toEqual(new Set(overlay.secretGenerator.map(({ name }) => name)));
  const files = overlay.secretGenerator.flatMap(({ envs }) => envs);
  expect(readText('.gitignore').split('\n')).toEqual(expect.arrayContaining(files));
});

test.skipIf(!hasRedis())('two services with its settings count together', async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  const secrets = { ...TOKENS, TALLYCACHE_STORE: redis.url };
  const variables = container.env.map(
    ({ name, value, valueFrom }) => `${name}=${value ?? secrets[valueFrom.secretKeyRef.key]}`,
  );
  const [node, main] = serveCommand(1);

  for (const value of [1, 2]) {
    const server = await startServer([
      'env',
      ...variables,
      node,
      main,
      ...container.args,
      '--port=0',
    ]);
    onTestFinished(() => server.stop());
    const increment = (headers) =>
      fetch(`${server.url}/v1/counters/a`, { method: 'POST', headers });
    expect((await increment({})).status).toBe(401);
    expect(await (await increment(bearer(TOKENS.TALLYCACHE_TOKEN))).json()).toMatchObject({
      value,
    });
    for (const probe of ['startupProbe', 'readinessProbe', 'livenessProbe']) {
      expect((await fetch(server.url + container[probe].httpGet.path)).status).toBe(200);
    }
  }
});
