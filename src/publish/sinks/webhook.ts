import type { Batch } from '../batch.js';
import type { SinkConfig } from '../config.js';
import { Endpoint, isSuccess } from './endpoint.js';
import type { Sink } from './sink.js';

const RETRIED_BELOW_500 = [408, 425, 429];
const TOO_LARGE = 413;

export function webhookSink(config: SinkConfig & { kind: 'webhook' }): Sink {
  const endpoint = new Endpoint(config.target, config.headers);
  return {
    prepare(batch) {
      const body = encode(batch);
      return async (signal) => {
        const { status, retryAfterMs } = await endpoint.post(body, signal, config.timeoutMs);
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

/** `JSON.stringify` cannot write a bigint as a number. */
function encode({ id, fromMs, toMs, deltas, overflow }: Batch): string {
  const items = deltas.map(([key, delta]) => `{"key":${JSON.stringify(key)},"delta":${delta}}`);
  return `{"id":"${id}","from":${fromMs},"to":${toMs},"deltas":[${items.join(',')}],"overflow":${overflow}}`;
}
