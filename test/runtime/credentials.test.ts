import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:https';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createClient } from '../../src/client-node/index.js';
import { collect } from '../client/support.js';
import { until } from '../spaces/cache/memo/support.js';
import { scratchPath } from '../persist/support.js';
import { writeCertificate } from '../../load/process/certificate.js';
import { spawnCommand, startService } from '../support/service.js';

async function serve(config = {}) {
  const folder = scratchPath();
  const write = (name, text) => writeFileSync(join(folder, name), text);
  const first = writeCertificate(folder, 'first');
  write('root', 'root-1\n');
  write('acme', '\ufeffacme-1\r\n');
  const tokens = [{ name: 'acme', tokenFile: 'acme', access: 'write', prefix: 'acme:' }];
  write(
    'config.json',
    JSON.stringify({
      tlsCert: 'cert.pem',
      tlsKey: 'key.pem',
      tokenFile: 'root',
      tokens,
      ...config,
    }),
  );
  const service = await startService(['--config', join(folder, 'config.json')]);
  onTestFinished(() => service.stop('SIGKILL'));
  const logged = (msg) => service.logs.filter((line) => line.msg === msg);

  async function reload() {
    const before = logged('reloaded').length;
    service.child.kill('SIGHUP');
    await until(() => logged('reloaded').length > before);
  }

  /** Without `agent`, each request has a new connection, and so the next worker. */
  async function call(token, line = 'POST /v1/counters/acme:a', agent?) {
    const [method, path] = line.split(' ');
    const options = {
      method,
      agent: agent ?? false,
      rejectUnauthorized: false,
      headers: { authorization: `Bearer ${token}` },
    };
    const [response] = await once(request(service.url + path, options).end(), 'response');
    const name = response.socket.getPeerCertificate().subject.CN;
    await buffer(response);
    return `${response.statusCode} ${name}`;
  }
  return { ...service, folder, first, write, reload, call, logged };
}

test('SIGHUP changes the certificate and the tokens on every worker, and drops no connection', async () => {
  const { folder, write, reload, call, logged } = await serve({ faultInjection: true });
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  expect(await call('acme-1', undefined, agent)).toBe('200 first');

  writeCertificate(folder, 'second');
  write('acme', 'acme-2');
  await reload();
  const onAll = async (token) => [
    ...new Set([await call(token), await call(token), await call(token)]),
  ];
  expect([await onAll('acme-1'), await onAll('acme-2')]).toEqual([['401 second'], ['200 second']]);
  expect([await call('acme-1', undefined, agent), await call('acme-2', undefined, agent)]).toEqual([
    '401 first',
    '200 first',
  ]);

  write('key.pem', 'half written');
  write('acme', '');
  write('root', 'root-2');
  await reload();
  const reasons = logged('could not reload a file; keeping what it held before').map(
    ({ reason }) => reason,
  );
  expect(reasons).toEqual([
    expect.stringMatching(/acme" must hold one token/),
    expect.stringMatching(/key.pem" holds no/),
  ]);
  expect([await onAll('acme-2'), await onAll('root-1')]).toEqual([['200 second'], ['401 second']]);

  // A worker that is replaced starts with the latest.
  await call('root-2', 'POST /debug/workers/0/kill').catch(() => {});
  await until(() => logged('worker terminated; replacing it').length > 0);
  await reload();
  // A single worker in portable mode takes the port with it.
  if (logged('serving in portable mode, with one worker').length > 0)
    await vi.waitFor(() => call('acme-2', 'GET /healthz'), 60_000);
  expect(await onAll('acme-2')).toEqual(['200 second']);
});

test('a worker that is stuck keeps no other from one change after another', async ({ skip }) => {
  const folder = scratchPath();
  const [marker, module] = ['stuck', 'stuck.mjs'].map((name) => join(folder, name));
  writeFileSync(
    module,
    `import { writeFileSync } from 'node:fs';
    export default () => {
      writeFileSync(${JSON.stringify(marker)}, '');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    };`,
  );
  const { child, write, call, logged } = await serve({ loaders: { stuck: { module } } });
  skip(logged('serving in portable mode, with one worker').length > 0, 'there is no other');
  const healthy = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => healthy.destroy());
  call('root-1', 'GET /v1/loaders/stuck/a').catch(() => {});
  await until(() => existsSync(marker));
  for (const token of ['acme-2', 'acme-3']) {
    write('acme', token);
    child.kill('SIGHUP');
    await expect.poll(() => call(token, undefined, healthy), { timeout: 30_000 }).toBe('200 first');
  }
});

test('the client and the commands take an authority, and the service stops cleanly', async () => {
  const { url, port, first, stop } = await serve();
  const client = createClient({ url, token: 'acme-1', ca: Buffer.from(first.cert) });
  const results = await Promise.allSettled(
    ['acme:a', 'other', 'acme:a'].map((key) => client.counters.increment(key)),
  );
  expect(results.map(({ value, reason }) => value?.value ?? reason.code)).toEqual([
    1n,
    'out_of_scope',
    2n,
  ]);
  expect(String(Buffer.concat(await collect(client.export())))).toContain('acme:a');
  const distrustful = createClient({ url, token: 'acme-1', retries: 0 });
  await expect(distrustful.counters.get('acme:a')).rejects.toMatchObject({ code: 'unreachable' });
  expect(() => createClient({ url, ca: first.certFile })).toThrow(/PEM/);

  const args = [
    'get',
    'acme:a',
    '--url',
    `127.0.0.1:${port}`,
    '--token',
    'root-1',
    '--ca',
    first.certFile,
  ];
  expect(await spawnCommand(args).exited).toMatchObject({ code: 0, stdout: '2\n' });
  const { code, stdout } = await stop();
  expect(code).toBe(0);
  expect(stdout).not.toMatch(/time-out reached|root-1|acme-1/);
});

test('with no file to read again, SIGHUP ends neither the start, the service nor its last save', async () => {
  const path = scratchPath();
  const args = ['--port=0', '--workers=1', '--memory=64mb', '--durability=periodic'];
  const { child, exited } = spawnCommand(['serve', ...args, '--data-dir', path]);
  onTestFinished(() => void child.kill('SIGKILL'));
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  // From the first log line, which comes before any worker runs.
  child.stdout.once('data', () => {
    const hangUps = setInterval(() => child.kill('SIGHUP'), 20);
    child.once('exit', () => clearInterval(hangUps));
  });
  await until(() => child.signalCode || output.includes('no certificate or token file to reload'));
  expect(child.signalCode).toBe(null);
  const [, url] = /"url":"(.*?)"/.exec(output);
  expect((await fetch(`${url}/v1/counters/a`, { method: 'POST' })).status).toBe(200);
  child.kill('SIGTERM');
  await exited;
  expect(output).toContain('"msg":"stopped"');
  expect(existsSync(join(path, 'tallycache.save'))).toBe(true);
});
