import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { startService } from '../support/service.js';

export const TOKENS = { TALLYCACHE_TOKEN: 'may-write', TALLYCACHE_READ_TOKEN: 'may-read' };

export const deployPath = (path) => fileURLToPath(new URL(`../../deploy/${path}`, import.meta.url));
export const readText = (path) => readFileSync(deployPath(path), 'utf8');
export const readYaml = (path) => parse(readText(path));
export const bearer = (token) => ({ authorization: `Bearer ${token}` });

export const compose = readYaml('compose.yaml');
export const deployment = readYaml('kubernetes/embedded/deployment.yaml');
export const pod = deployment.spec.template.spec;
export const [container] = pod.containers;

/** What each platform gives the container, with the secrets filled in. */
export const PLATFORMS = {
  Compose: {
    args: compose.services.tallycache.command,
    env: Object.fromEntries(
      Object.entries(compose.services.tallycache.environment).map(([name, value]) => [
        name,
        value.replace(/\$\{(\w+):\?.*\}/, (_, variable) => TOKENS[variable]),
      ]),
    ),
    mountPath: compose.services.tallycache.volumes[0].split(':')[1],
    graceSeconds: parseInt(compose.services.tallycache.stop_grace_period),
    memoryLimitMib: Number(/^(\d+)m$/.exec(compose.services.tallycache.mem_limit)[1]),
  },
  Kubernetes: {
    args: container.args,
    env: Object.fromEntries(
      container.env.map(({ name, value, valueFrom }) => [
        name,
        value ?? TOKENS[valueFrom.secretKeyRef.key],
      ]),
    ),
    mountPath: container.volumeMounts[0].mountPath,
    graceSeconds: pod.terminationGracePeriodSeconds,
    memoryLimitMib: Number(/^(\d+)Mi$/.exec(container.resources.limits.memory)[1]),
  },
};

/** Starts the service as a platform would, but on a free loopback port and with `folder` as its volume. */
export async function startAs({ args: [command, ...flags], env }, folder, moreFlags = []) {
  if (command !== 'serve') throw new Error(`the command is ${command}, not serve`);
  const service = await startService([...flags, ...moreFlags], {
    ...env,
    TALLYCACHE_HOST: '127.0.0.1',
    TALLYCACHE_DATA_DIR: folder,
  });
  onTestFinished(async () => void (await service.stop()));
  return service;
}
