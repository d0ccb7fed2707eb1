import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished, vi } from 'vitest';
import { formatReport, hasPassed } from '../../load/proof/report.js';
import { runScenario } from '../../load/proof/runner.js';
import { hotCounter } from '../../load/scenarios/counters.js';
import { mockService } from './helpers.js';

const command = [process.execPath, fileURLToPath(new URL('mock-process.js', import.meta.url))];

const withFlags = (flags) => ({
  ...hotCounter,
  run: (stage) => hotCounter.run({ ...stage, open: () => stage.open(flags) }),
});

it("starts the service without the caller's TALLYCACHE_ variables", async () => {
  vi.stubEnv('TALLYCACHE_TOKEN', 'would refuse the load');
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await runScenario(hotCounter, 128, { command })).toMatchObject({ status: 'ok' });
});

it("passes a scenario's flags on, and fails if the service stops badly", async () => {
  const { status, problems } = await runScenario(withFlags(['3']), 128, { command });
  expect(status).toBe('FAILED');
  expect(problems[0]).toMatch(/did not stop cleanly on SIGTERM: it ended with code 3/);
});

it('shows the output of a service that does not start', async () => {
  const broken = [process.execPath, '-e', 'console.error("bad flag"); process.exitCode = 1'];
  const { problems } = await runScenario(hotCounter, 128, { command: broken });
  expect(problems[0]).toMatch(/code 1 and never said it was listening\n {2}bad flag/);
});

it('skips a scenario that needs flags on a running service, and calls that no proof', async () => {
  const { url } = await mockService();
  const result = await runScenario(withFlags(['--fault-injection']), 128, { urls: [url] });
  expect(result.status).toBe('skipped');
  expect(hasPassed([result])).toBe(false);
  expect(formatReport([result])).toMatch(/FAIL: no scenario ran$/);
});

it('stops early and deletes its keys when interrupted', async () => {
  const interruption = new AbortController();
  const mock = await mockService({ onIncrement: (count) => count === 100 && interruption.abort() });
  const { signal } = interruption;
  const result = await runScenario(hotCounter, 1_000_000, { urls: [mock.url] }, { signal });

  expect(formatReport([result])).toMatch(/FAIL: interrupted$/);
  expect(mock.increments()).toBeLessThanOrEqual(100 + 64);
  expect(mock.state.counters.size).toBe(0);
});

it('takes the service with it even when killed outright', async () => {
  const script = `import { startServer } from './load/process/server.ts';
    console.log((await startServer(${JSON.stringify(command)})).url);`;
  const parent = spawn(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', script]);
  onTestFinished(() => void parent.kill('SIGKILL'));
  const [url] = await once(createInterface(parent.stdout), 'line');
  const socket = connect(Number(new URL(url).port), '127.0.0.1').resume();
  await once(socket, 'connect');
  const closed = new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));

  parent.kill('SIGKILL');
  await closed;
  await expect(fetch(`${url}/healthz`)).rejects.toThrow('fetch failed');
});
