import { HttpTarget } from '../../../../outgoing/http-target.js';
import { type OriginConfig, UrlTemplate } from '../loader-config.js';
import { readReply, type Source, tooLarge } from './source.js';

export function openOrigin({ url, headers }: OriginConfig, maxBytes: number): Source {
  const template = new UrlTemplate(url);
  const target = new HttpTarget(template.origin);
  return {
    accepts: (key) => template.accepts(key),
    async fetch(key, signal) {
      try {
        const path = template.targetFor(key);
        const reply = await target.send({ method: 'GET', path, headers, signal });
        const { status, body } = reply;
        try {
          if (status === 200 && Number(reply.headers['content-length']) > maxBytes) {
            return tooLarge(maxBytes);
          }
          const contentType = reply.headers['content-type'] || undefined;
          const contentEncoding = reply.headers['content-encoding'] || undefined;
          return await readReply({ status, contentType, contentEncoding, body }, maxBytes);
        } finally {
          reply.close();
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
