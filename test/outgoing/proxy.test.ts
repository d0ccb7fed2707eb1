import https from 'node:https';
import { createServer } from 'node:net';
import tls from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { until } from '../spaces/cache/memo/support.js';
import { writeCertificate } from '../../load/process/certificate.js';
import { scratchPath } from '../persist/support.js';
import { startService } from '../support/service.js';
import { listen, NO_PROXIES, openTarget, serve, startProxy } from './support.js';

const LOGIN = `Basic ${btoa('ada:s3cr@t')}`;

describe.each(['http', 'https'])('a target on %s', (scheme) => {
  const variable = `${scheme.toUpperCase()}_PROXY`;

  async function setUp(proxyScheme = 'http') {
    const certificate = writeCertificate(scratchPath());
    const received = [];
    const answer = (req, res) => {
      received.push(req);
      res.end('value');
    };
    const { url } = await serve(answer, scheme === 'https' ? certificate : undefined);
    const proxy = await startProxy(proxyScheme === 'https' ? certificate : undefined);
    const env = {
      NODE_USE_ENV_PROXY: '1',
      SSL_CERT_FILE: certificate.certFile,
      [variable]: proxy.url.replace('//', '//ada:s3cr%40t@'),
    };
    return { url, proxy, env, received };
  }

  test.each(['http', 'https'])('is reached through an %s proxy', async (proxyScheme) => {
    const { url, proxy, env, received } = await setUp(proxyScheme);
    const ask = await openTarget(url, env);
    expect([await ask(), await ask()]).toEqual(['value', 'value']);
    const { host } = new URL(url);
    const lines = scheme === 'http' ? [`GET ${url}/a`, `GET ${url}/a`] : [`CONNECT ${host}`];
    expect(proxy.seen).toMatchObject(lines.map((line) => ({ line, login: LOGIN })));
    expect(received[0].headers.host).toBe(host);
    expect(received[0].headers).not.toHaveProperty('proxy-authorization');
  });

  test('follows the variables', async () => {
    const { url, proxy, env } = await setUp();
    for (const [change, isProxied] of [
      [{ NODE_USE_ENV_PROXY: '' }, false],
      [{ NO_PROXY: 'a.test, 127.0.0.1' }, false],
      [{ NO_PROXY: '*' }, false],
      [{ NO_PROXY: '127.0.0.1:1' }, true],
      [{ [variable]: new URL(proxy.url).host }, true],
      [{ [variable]: '', [variable.toLowerCase()]: proxy.url }, true],
    ]) {
      expect(await (await openTarget(url, { ...env, ...change }))()).toBe('value');
      expect(proxy.seen.splice(0).length, JSON.stringify(change)).toBe(isProxied ? 1 : 0);
    }
    const ask = await openTarget(url, { ...env, [variable]: 'socks5://ada:s3cret@127.0.0.1:1' });
    await expect(ask()).rejects.toMatchObject({ code: 'the proxy is no http:// URL' });
  });

  test('gives up on a silent proxy when told to, and hangs up', async () => {
    const { url, proxy, env } = await setUp();
    proxy.refusal = 'silent';
    const controller = new AbortController();
    const reply = (await openTarget(url, env))({ signal: controller.signal });
    const { socket } = await until(() => proxy.seen[0]);
    controller.abort();
    await expect(reply).rejects.toMatchObject({ code: 'ABORT_ERR' });
    await until(() => socket.readableEnded || socket.destroyed);
  });

  test("a sink and a loader name a proxy's refusal, never its credentials, and recover", async () => {
    const { url, proxy, env, received } = await setUp();
    const flags = [`--loader=o=${url}/{key}`, `--sink=webhook=${url}/hook`, '--workers=1'];
    const service = await startService([...flags, '--publish-interval=50ms', '--log-level=debug'], {
      ...NO_PROXIES,
      ...env,
    });
    onTestFinished(() => service.stop('SIGKILL'));
    const read = async (path) => (await fetch(service.url + path)).text();

    proxy.refusal = 407;
    await fetch(`${service.url}/v1/counters/a`, { method: 'POST' });
    const refused = await read('/v1/loaders/o/k');
    expect(refused).toContain('status 407 from the proxy');
    await until(async () => (await read('/v1/stats')).includes('status 407 from the proxy'));
    const shown = refused + (await read('/v1/stats')) + (await read('/metrics'));
    proxy.refusal = 403;
    expect(await read('/v1/loaders/o/k')).toContain('status 403');
    expect(received).toEqual([]);

    proxy.refusal = undefined;
    expect(await read('/v1/loaders/o/k')).toBe('value');
    await fetch(`${service.url}/v1/counters/a`, { method: 'POST' });
    const hook = await until(() => received.find((req) => req.url === '/hook'));
    expect(hook.headers['user-agent']).toBe('tallycache');
    expect(shown + JSON.stringify(service.logs)).not.toMatch(new RegExp(`s3cr|${LOGIN.slice(6)}`));
  });
});

describe.each(['http', 'https'])('a tunnel through an %s proxy', (proxyScheme) => {
  async function setUp(answer) {
    const certificate = writeCertificate(scratchPath());
    const { url } = await serve(answer, certificate);
    const proxy = await startProxy(proxyScheme === 'https' ? certificate : undefined);
    return openTarget(url, {
      NODE_USE_ENV_PROXY: '1',
      SSL_CERT_FILE: certificate.certFile,
      HTTPS_PROXY: proxy.url,
    });
  }

  // Whatever went sooner could be answered sooner, and Node 24 would drop the connection.
  test('carries no handshake until the request has its socket', async () => {
    const ask = await setUp((_, res) => res.end('value'));
    const [{ connect }, { request }] = [tls, https];
    onTestFinished(() => vi.restoreAllMocks());
    let bytesSent;
    vi.spyOn(tls, 'connect').mockImplementation((options) => {
      const { socket: tunnel } = options;
      const before = tunnel?.bytesWritten;
      if (tunnel) bytesSent = () => tunnel.bytesWritten - before;
      return connect(options);
    });
    const sentEarly = [];
    vi.spyOn(https, 'request').mockImplementation((options, onReply) =>
      request(options, onReply).on('socket', () => {
        if (options.method === 'GET') sentEarly.push(bytesSent());
      }),
    );
    expect(await ask()).toBe('value');
    expect(sentEarly).toEqual([0]);
    expect(bytesSent()).toBeGreaterThan(0);
  });

  test('carries a body without a length to its end', async () => {
    const ask = await setUp(({ socket }) => socket.end('HTTP/1.1 200 OK\r\n\r\nvalue'));
    expect([await ask(), await ask()]).toEqual(['value', 'value']);
  });
});

test.each(['end', 'resetAndDestroy'])('a tunnel that ends at once by %s fails', async (end) => {
  const proxy = createServer((socket) =>
    socket.once('data', () => socket.write('HTTP/1.1 200 OK\r\n\r\n', () => socket[end]())),
  );
  const { url } = await serve(() => {}, writeCertificate(scratchPath()));
  const ask = await openTarget(url, { NODE_USE_ENV_PROXY: '1', HTTPS_PROXY: await listen(proxy) });
  await expect(ask()).rejects.toMatchObject({
    code: expect.stringMatching(/^(ECONNRESET|EPIPE)$/),
  });
});
