import { createHmac } from 'node:crypto';
import type { Batch } from '../batch.js';
import type { SinkConfig } from '../config.js';
import { crossingText, isCrossing } from '../crossings.js';
import { Endpoint, isSuccess, TOO_LARGE } from './endpoint.js';
import type { Sink } from './sink.js';

const RETRIED_BELOW_500 = [408, 425, 429];

export function webhookSink(config: SinkConfig & { kind: 'webhook' }): Sink {
  const endpoint = new Endpoint(config.target, config.headers);
  return {
    prepare(batch) {
      const body = encode(batch);
      return async (signal) => {
        const signature = config.secrets && sign(batch.id, body, config.secrets);
        const { status, retryAfterMs } = await endpoint.post(body, signal, signature);
        if (isSuccess(status)) return { result: 'delivered' };
        const reason = `status ${status}`;
        return status >= 500 || RETRIED_BELOW_500.includes(status)
          ? { result: 'failed', reason, retryAfterMs }
          : { result: 'refused', reason, isTooLarge: status === TOO_LARGE };
      };
    },
    close: () => endpoint.close(),
  };
}

/** By the Standard Webhooks scheme. Receivers refuse an old time, so each attempt is signed anew. */
function sign(id: string, body: string, secrets: string[]): Record<string, string> {
  const seconds = String(Math.floor(Date.now() / 1000));
  const signatures = secrets.map((secret) => {
    const hmac = createHmac('sha256', Buffer.from(secret, 'base64'));
    return `v1,${hmac.update(`${id}.${seconds}.${body}`).digest('base64')}`;
  });
  return {
    'webhook-id': id,
    'webhook-timestamp': seconds,
    'webhook-signature': signatures.join(' '),
  };
}

/** `JSON.stringify` cannot write a bigint as a number. */
function encode({ id, fromMs, toMs, deltas, overflow, partOf }: Batch): string {
  const items = deltas
    .filter((delta) => !isCrossing(delta))
    .map(([key, delta]) => `{"key":${JSON.stringify(key)},"delta":${delta}}`);
  const crossed = deltas.filter(isCrossing).map(crossingText);
  const crossings = crossed.length > 0 ? `,"crossings":[${crossed.join(',')}]` : '';
  const wholes = partOf ? `,"partOf":${JSON.stringify(partOf)}` : '';
  return `{"id":"${id}","from":${fromMs},"to":${toMs},"deltas":[${items.join(',')}]${crossings},"overflow":${overflow}${wholes}}`;
}
