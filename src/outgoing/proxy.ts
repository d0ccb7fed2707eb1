/** The proxy that the environment names for a target, and the tunnel through it. */
import http from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { unescape } from 'node:querystring';
import tls from 'node:tls';
import { getProxyForUrl } from 'proxy-from-env';
import { trustedAuthorities } from './authorities.js';

export interface Proxy {
  transport: typeof http | typeof https;
  /** For a request to the proxy itself. */
  options: https.RequestOptions;
  headers: Record<string, string>;
}

/** Only an error's code is ever shown, since its message may quote a credential. */
export function errorWithCode(code: string): Error {
  return Object.assign(new Error(code), { code });
}

/** As in Node, the proxy variables apply only with `NODE_USE_ENV_PROXY` or `--use-env-proxy`. */
export function proxyFor(target: URL): Proxy | undefined {
  const { NODE_USE_ENV_PROXY, NODE_OPTIONS = '' } = process.env;
  const flags = [...process.execArgv, ...NODE_OPTIONS.split(' ')];
  const isOn = NODE_USE_ENV_PROXY === '1' || flags.includes('--use-env-proxy');
  const found = isOn ? getProxyForUrl(target.origin) : '';
  if (found === '') return undefined;
  // The library gives a bare `host:port` the target's scheme, where other programs take http.
  const text = Object.values(process.env).includes(found) ? found : found.replace(/^https/, 'http');
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) throw errorWithCode('the proxy is no http:// URL');
  const pair = Buffer.from(unescape(`${url.username}:${url.password}`)).toString('base64');
  return {
    transport: url.protocol === 'https:' ? https : http,
    options: addressOf(url),
    headers: url.username || url.password ? { 'proxy-authorization': `Basic ${pair}` } : {},
  };
}

export function addressOf({ protocol, hostname, port }: URL): https.RequestOptions {
  const host = hostname.replace(/^\[(.*)\]$/, '$1');
  if (protocol === 'http:') return { host, port: port || 80 };
  // Without `servername`, Node checks the certificate against the Host header. An IP address is not
  // allowed as a server name.
  const servername = /^[\d.]+$|:/.test(host) ? '' : host;
  const secure = { servername, secureContext: trustedAuthorities() };
  return { host, port: port || 443, ...secure };
}

/** Resolves to a connection that leads to `authority`. */
export function openTunnel(proxy: Proxy, authority: string, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const headers = { host: authority, ...proxy.headers };
    const options = { ...proxy.options, method: 'CONNECT', path: authority, headers, agent: false };
    const request = proxy.transport.request({ ...options, signal }).end();
    request.on('error', reject).on('connect', ({ statusCode }, socket: Socket) => {
      if (statusCode === 200) return resolve(socket);
      socket.destroy();
      reject(errorWithCode(`status ${statusCode} from the proxy`));
    });
  });
}

/**
 * The handshake waits, as on a direct connection, until the request has taken the socket. Node 24
 * drops a socket that has unread bytes at that moment, such as a quick server's answer to the hello.
 */
export function startTls(tunnel: Socket, options: tls.ConnectionOptions): tls.TLSSocket {
  // TLS sends nothing on a socket that is still connecting.
  const secure = tls.connect({ ...options, socket: Object.assign(tunnel, { connecting: true }) });
  setImmediate(() => {
    Object.assign(tunnel, { connecting: false });
    if (!secure.destroyed) tunnel.emit('connect');
  });
  return secure;
}
