import type { OriginConfig } from '../loader-config.js';
import { readReply, type Source, tooLarge } from './source.js';
import { UrlTemplate } from './url-template.js';

export async function openOrigin(
  { url, headers }: OriginConfig,
  maxBytes: number,
  timeoutMs: number,
): Promise<Source> {
  // On demand, so that a service without origins does not load it on every thread.
  const { Pool } = await import('undici');
  const template = new UrlTemplate(url);
  // A pool speaks to one origin and follows no redirect. The load's signal is its time-out.
  const pool = new Pool(template.origin, {
    connectTimeout: timeoutMs,
    headersTimeout: 0,
    bodyTimeout: 0,
  });
  return {
    accepts: (key) => template.accepts(key),
    async fetch(key, signal) {
      try {
        const path = template.targetFor(key);
        const reply = await pool.request({ method: 'GET', path, headers, signal });
        const { statusCode: status, body } = reply;
        const header = (name: string): string | undefined =>
          [reply.headers[name] ?? []].flat().join(', ') || undefined;
        try {
          if (status === 200 && Number(header('content-length')) > maxBytes) {
            return tooLarge(maxBytes);
          }
          const contentType = header('content-type');
          const contentEncoding = header('content-encoding');
          return await readReply({ status, contentType, contentEncoding, body }, maxBytes);
        } finally {
          // Closes the connection only if the reply is still arriving.
          body.on('error', () => {}).destroy();
        }
      } catch (error) {
        // Only the code: the error may carry bytes of the exchange, and with them a credential.
        const { code, name } = error as NodeJS.ErrnoException;
        return {
          outcome: 'failed',
          reason: `got no whole reply from its origin (${code ?? name})`,
        };
      }
    },
  };
}
