/** A client with `ca`, which has connections of its own. */
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { gzipSync } from 'node:zlib';
import { setGlobalDispatcher } from 'undici';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createClient } from '../../src/client-node/index.js';
import { collect, startMock } from './support.js';

const REQUEST = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=test -addext subjectAltName=IP:127.0.0.1,DNS:localhost`;
/** Each holds a key and its certificate. */
const [pem, otherPem] = [1, 2].map(() =>
  execFileSync('openssl', REQUEST.split(' '), { encoding: 'utf8', stdio: 'pipe' }),
);

async function startTls(handler, ca = pem) {
  const server = createServer({ key: pem, cert: pem }, handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `https://127.0.0.1:${server.address().port}`;
  return { server, client: createClient({ url, ca, retries: 0 }) };
}

describe('beside a dispatcher that refuses all', () => {
  beforeAll(() => setGlobalDispatcher({ dispatch: () => expect.unreachable() }));

  test('calls share a connection, and a compressed reply is decoded', async () => {
    const sockets = new Set();
    const { client } = await startTls((request, reply) => {
      sockets.add(request.socket);
      reply.writeHead(200, { 'content-type': 'text/plain', 'content-encoding': 'gzip' });
      reply.end(gzipSync('é'));
    });
    for (let i = 0; i < 5; i++) expect(await client.cache.get('a')).toBe('é');
    expect(sockets.size).toBe(1);
  });

  test('a name is sent in the handshake, an address is not, and a session is resumed', async () => {
    const seen = [];
    const { server, client } = await startTls(({ socket }, reply) => {
      seen.push([socket.servername, socket.isSessionReused()]);
      reply.writeHead(200, { connection: 'close' }).end('{}');
    });
    const byName = createClient({ url: `https://localhost:${server.address().port}`, ca: pem });
    for (const it of [client, byName, byName]) await it.stats();
    expect(seen).toEqual([
      [false, false],
      ['localhost', false],
      ['localhost', true],
    ]);
  });

  test('a client with other authorities does not get the open connection', async () => {
    const { server, client } = await startTls((_, reply) => reply.end('{}'));
    await client.stats();
    const url = `https://127.0.0.1:${server.address().port}`;
    const other = createClient({ url, ca: otherPem, retries: 0 });
    await expect(other.stats()).rejects.toMatchObject({ code: 'unreachable' });
  });

  test('an http:// URL needs no authority', async () => {
    const url = await startMock((_, reply) => reply.end('{"value":7}'));
    expect((await createClient({ url, ca: pem }).counters.get('a')).value).toBe(7n);
  });

  test.each([
    ['another issuer', otherPem, () => {}, 'unreachable'],
    ['a cut before the reply', pem, (_, reply) => reply.destroy(), 'connection_lost'],
    ['a cut in the reply', pem, (_, it) => it.write('{', () => it.destroy()), 'connection_lost'],
  ])('%s is told for what it is', async (_, ca, handler, code) => {
    const { client } = await startTls(handler, ca);
    await expect(client.cache.set('a', 1)).rejects.toMatchObject({ code });
    await expect(collect(client.export())).rejects.toMatchObject({ code });
  });

  test.each([
    ['a call', (client, signal) => client.cache.get('a', { signal })],
    ['an export', (client, signal) => collect(client.export({ signal }))],
  ])('the abort of %s closes its connection', async (_, start) => {
    const { server, client } = await startTls((_, reply) => reply.write('{'));
    const controller = new AbortController();
    const outcome = start(client, controller.signal).catch((reason) => reason);
    const [, reply] = await once(server, 'request');
    controller.abort('enough');
    await once(reply, 'close');
    expect(await outcome).toBe('enough');
  });
});
