import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { freePorts } from '../../../load/process/ports.js';
import { until, writeFiles } from '../../memo/support.js';
import { describeWithRedis } from '../../support/redis.js';
import { add, open, ownRedis } from './support.js';

function makeCertificate() {
  const file = writeFiles({ 'redis.pem': '' });
  const command =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...command.split(' '), '-out', file, '-keyout', `${file}.key`], {
    stdio: 'ignore',
  });
  return file;
}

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

  test('hides a password that Redis quotes back', async () => {
    const { url } = await ownRedis('--rename-command', 'AUTH', '');
    const { message } = await open(url.replace('//', '//:s3cret@')).catch((error) => error);
    expect(message).toMatch(/unknown command/);
    expect(message).not.toContain('s3c');
  });

  test.each(['rediss', 'rediss-cluster'])(
    '%s trusts only the authority that is given',
    async (scheme) => {
      const file = makeCertificate();
      const [port] = await freePorts(1);
      const isCluster = scheme === 'rediss-cluster';
      const redis = await ownRedis(
        ...['--tls-port', `${port}`, '--tls-cert-file', file, '--tls-key-file', `${file}.key`],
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
    },
  );
});
