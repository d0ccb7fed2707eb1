import dns from 'node:dns';
import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePorts } from '../../../load/process/ports.js';
import { until, writeFiles } from '../../spaces/cache/memo/support.js';
import { writeCertificate } from '../../../load/process/certificate.js';
import { scratchPath } from '../../persist/support.js';
import { describeWithRedis } from '../../support/redis.js';
import { startService } from '../../support/service.js';
import { add, open, ownRedis } from './support.js';

describeWithRedis('start-up on Redis', () => {
  test('refuses a policy that evicts although CONFIG is forbidden', async () => {
    const { url } = await ownRedis(
      '--maxmemory-policy',
      'allkeys-lru',
      '--rename-command',
      'CONFIG',
      '',
    );
    await expect(open(url)).rejects.toThrow(/allkeys-lru.*--store-allow-eviction/);
  });

  test('refuses another format, a wrong URL and a Redis that is down', async () => {
    const redis = await ownRedis();
    await redis.call('SET', 'next:format', '2');
    await expect(open(redis.url, { prefix: 'next:' })).rejects.toThrow(/does not say format 1/);
    await expect(open(redis.url.replace('redis', 'redis-cluster'))).rejects.toThrow(/write redis:/);
    await expect(open(`${redis.url}/99`)).rejects.toThrow(/DB index/);
    await redis.kill();
    await expect(open(redis.url)).rejects.toThrow(/ECONNREFUSED/);
  });

  test('logs in as a user who may touch only the prefix, in the database that is named', async () => {
    const redis = await ownRedis();
    const rules = 'on >s3cret ~own:* &own:* +@all -@dangerous +info';
    await redis.call('ACL', 'SETUSER', 'app', ...rules.split(' '));
    const as = (password) =>
      open(`${redis.url.replace('//', `//app:${password}@`)}/3`, { prefix: 'own:' });
    const { store } = await as('s3cret');
    expect(await store.execute(add('a', -1n))).toMatchObject({ value: -1n });
    expect(await store.stats()).toMatchObject({ counters: 1 });
    expect(await redis.call('INFO', 'keyspace')).toMatch(/^# Keyspace\s+db3:/);
    const { message } = await as('s3cond').catch((error) => error);
    expect(message).toMatch(/WRONGPASS/);
    expect(message).not.toContain('s3c');
  });

  test('names the right to WAIT, if it is needed and missing', async () => {
    const redis = await ownRedis();
    await redis.call('ACL', 'SETUSER', 'default', '-wait');
    await expect(open(redis.url, { waitReplicas: 1 })).rejects.toThrow(/NOPERM.*grant \+wait/);
    await open(redis.url);
  });

  test('knows a Sentinel', async () => {
    const [port] = await freePorts(1);
    const file = writeFiles({ 'sentinel.conf': `bind 127.0.0.1\nport ${port}\n` });
    const sentinel = spawn('redis-server', [file, '--sentinel']);
    onTestFinished(() => void sentinel.kill('SIGKILL'));
    let log = '';
    sentinel.stdout.on('data', (text) => (log += text));
    await until(() => log.includes('Sentinel ID'));
    await expect(open(`redis://127.0.0.1:${port}`)).rejects.toThrow(/is a Sentinel/);
  });

  test('gives the cause for each address of a host', async () => {
    const [port] = await freePorts(1);
    const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
    const lookup = vi.spyOn(dns, 'lookup');
    lookup.mockImplementation((_host, _options, done) => setImmediate(done, null, addresses));
    onTestFinished(() => lookup.mockRestore());
    await expect(open(`redis://localhost:${port}`)).rejects.toThrow(
      /ECONNREFUSED 127.0.0.1:\d+, connect ECONNREFUSED 127.0.0.2/,
    );
  });

  test('hides a password that Redis quotes back', async () => {
    const { url } = await ownRedis('--rename-command', 'AUTH', '');
    const { message } = await open(url.replace('//', '//:s3cret@')).catch((error) => error);
    expect(message).toMatch(/unknown command/);
    expect(message).not.toContain('s3c');
  });

  test.each(['rediss', 'rediss-cluster'])(
    '%s trusts only an authority that is given, or that the system trusts',
    async (scheme) => {
      const { certFile: file, keyFile } = writeCertificate(scratchPath());
      const [port] = await freePorts(1);
      const isCluster = scheme === 'rediss-cluster';
      const redis = await ownRedis(
        ...['--tls-port', `${port}`, '--tls-cert-file', file, '--tls-key-file', keyFile],
        ...['--tls-ca-cert-file', file, '--tls-auth-clients', 'no'],
        ...(isCluster ? ['--cluster-enabled', 'yes', '--tls-cluster', 'yes'] : []),
      );
      if (isCluster) {
        await redis.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
        await until(async () => /state:ok/.test(await redis.call('CLUSTER', 'INFO')));
      }
      const url = `${scheme}://127.0.0.1:${port}`;
      await expect(open(url)).rejects.toThrow(/self.signed/);
      const { store } = await open(url, { tls: { ca: readFileSync(file, 'utf8') } });
      expect(await store.execute(add('a'))).toMatchObject({ value: 1n });

      const service = await startService(['--store', url, '--workers', '1'], {
        SSL_CERT_FILE: file,
      });
      onTestFinished(() => service.stop());
      expect((await fetch(`${service.url}/v1/counters/a`, { method: 'POST' })).status).toBe(200);
    },
  );
});
