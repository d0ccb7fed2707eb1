import { expect, onTestFinished, test } from 'vitest';
import { writeCertificate } from '../../../load/process/certificate.js';
import { freePorts } from '../../../load/process/ports.js';
import { startRedis } from '../../../load/process/redis.js';
import { scratchPath } from '../../persist/support.js';
import { until } from '../../publish/support.js';
import { describeWithRedis } from '../../support/redis.js';
import { spawnCommand, startService } from '../../support/service.js';
import { add, open, ownRedis } from './support.js';

const tlsFlags = (port, own, clients) => [
  ...['--tls-port', `${port}`, '--tls-cert-file', own.certFile, '--tls-key-file', own.keyFile],
  ...['--tls-ca-cert-file', (clients ?? own).certFile],
  ...['--tls-auth-clients', clients ? 'yes' : 'no'],
];

describeWithRedis('TLS to Redis', () => {
  test('a client certificate is shown, and a bad one stops start-up with one line', async () => {
    const [server, client] = ['server', 'client'].map((it) => writeCertificate(scratchPath(), it));
    const [port] = await freePorts(1);
    await ownRedis(...tlsFlags(port, server, client));
    const store = ['--store', `rediss://127.0.0.1:${port}`, '--store-ca', server.certFile];
    const showing = (cert, key) => [...store, '--store-cert', cert, '--store-key', key];
    const service = await startService([
      ...showing(client.certFile, client.keyFile),
      '--workers=1',
    ]);
    onTestFinished(() => service.stop());
    expect((await fetch(`${service.url}/v1/counters/a`, { method: 'POST' })).status).toBe(200);

    for (const [flags, line] of [
      [store, /cannot use Redis/],
      [[...store, '--store-cert', client.certFile], /needs --store-key/],
      [showing(client.certFile, server.keyFile), /is not the key of --store-cert/],
      [showing(client.certFile, client.certFile), /holds no private key/],
    ]) {
      const { code, stderr } = await spawnCommand(['serve', '--port=0', ...flags]).exited;
      expect(code).not.toBe(0);
      expect(stderr.trimEnd().split('\n')).toEqual([expect.stringMatching(line)]);
    }
  });

  test("a cluster's node at an address is checked against the seed's name", async () => {
    const own = writeCertificate(scratchPath(), 'seed', 'DNS:localhost');
    const [port] = await freePorts(1);
    const cluster = ['--cluster-enabled', 'yes', '--tls-cluster', 'yes'];
    const redis = await ownRedis(
      ...tlsFlags(port, own),
      ...cluster,
      '--cluster-announce-ip',
      '127.0.0.1',
    );
    await redis.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
    await until(async () => /state:ok/.test(await redis.call('CLUSTER', 'INFO')));
    const options = { tls: { ca: own.cert } };
    const { store } = await open(`rediss-cluster://localhost:${port}`, options);
    expect(store.client.topology.masters()[0].address.host).toBe('127.0.0.1');
    expect(await store.execute(add('a'))).toMatchObject({ value: 1n });
    await expect(open(`rediss-cluster://127.0.0.1:${port}`, options)).rejects.toThrow(/altnames/);
  });

  test('so is the master that a Sentinel names', async () => {
    const own = writeCertificate(scratchPath(), 'seed', 'DNS:localhost');
    const [masterPort, port] = await freePorts(2);
    await ownRedis(...tlsFlags(masterPort, own));
    const lines = [`sentinel monitor main 127.0.0.1 ${masterPort} 9`];
    const sentinel = await startRedis({ sentinel: lines, args: tlsFlags(port, own) });
    onTestFinished(() => sentinel.stop());
    const url = `rediss-sentinel://localhost:${port}/main`;
    const { store } = await open(url, { tls: { ca: own.cert } });
    expect(await store.execute(add('a'))).toMatchObject({ value: 1n });
  });
});
