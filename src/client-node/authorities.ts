/** The `ca` option, which Node's `fetch` has no counterpart of. */
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import { invalid } from '../client/errors.js';
import type { ClientOptions } from '../client/index.js';

/** A program may make a client for each call, and parsing a certificate costs more than a call. */
let lastChecked: string | undefined;

export function pemOf(ca: NonNullable<ClientOptions['ca']>): string {
  const decoder = new TextDecoder();
  try {
    const pem = [ca]
      .flat()
      .map((it) => (typeof it === 'string' ? it : decoder.decode(it)))
      .join('\n');
    // Node skips what it cannot parse, and would then blame the server's certificate.
    if (pem !== lastChecked) new X509Certificate(pem);
    return (lastChecked = pem);
  } catch {
    throw invalid('ca', "certificates in PEM form, not a file's name");
  }
}

/** As much of `fetch` as an export needs: a GET whose reply is a stream. */
export function fetchTrusting(ca: string): typeof fetch {
  const get = async (
    url: string,
    init: { headers: Headers; signal: AbortSignal },
  ): Promise<Response> => {
    const options = { headers: Object.fromEntries(init.headers), signal: init.signal };
    const request = url.startsWith('http:')
      ? http.get(url, options)
      : https.get(url, { ...options, ca, agent: false });
    const [reply] = (await once(request, 'response')) as [IncomingMessage];
    // From here on the reply reports a failure too.
    request.on('error', () => {});
    const headers = reply.headers as Record<string, string>;
    return new Response(Readable.toWeb(reply), { status: reply.statusCode, headers });
  };
  return get as typeof fetch;
}
