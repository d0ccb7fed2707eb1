import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import type { Batch } from '../batch.js';
import type { SinkConfig } from '../config.js';
import type { Rules } from '../rules.js';
import { Endpoint, type EndpointReply, isSuccess, TOO_LARGE } from './endpoint.js';
import { encodeRequest, type Streams, sumsOf } from './otlp-request.js';
import type { Outcome, Sink } from './sink.js';

/**
 * OTLP forbids retrying any other status. The one exception here is a 413 for a single sum, which
 * is retried so that the sum is not lost.
 */
const RETRIED = [429, 502, 503, 504];
const MAX_MESSAGE_LENGTH = 500;

/** The bounds of `RunningTotals`. */
const MAX_TOTALS = 1_000_000;
const MAX_KEY_CHARACTERS = 128 * 2 ** 20;
export const MAX_IDLE_MS = 3_600_000;

export function otlpSink(
  config: SinkConfig & { kind: 'otlp' },
  rules: Rules,
  logger: Logger,
): Sink {
  const { temporality, monotonic = false } = config;
  const endpoint = new Endpoint(config.target, config.headers);
  const running = temporality === 'cumulative' ? new RunningTotals() : undefined;
  // A stream may have only one writer, and several instances may publish the same key.
  const own = { 'service.name': 'tallycache', 'service.instance.id': randomUUID() };
  const resource = Object.entries({ ...own, ...config.resource });
  let lastMessage = '';

  function pin(batch: Batch): Batch {
    if (batch.pinned !== undefined) return batch;
    const { fromMs, toMs } = batch;
    const totals =
      running &&
      sumsOf(batch, rules, monotonic).map(({ id, amount }): [string, number] => {
        const { total, startMs } = running.add(id, amount, fromMs, toMs);
        return [String(total), startMs];
      });
    running?.trim(toMs);
    return { ...batch, pinned: { resource, monotonic, totals } satisfies Streams };
  }

  function readPartialSuccess(body: string): number {
    const { rejected, message } = partialSuccessOf(body);
    if (message !== lastMessage && message !== '') {
      logger.warn({ message, rejected }, 'the receiver reports a partial success');
    }
    lastMessage = message;
    return rejected;
  }

  return {
    pin,
    prepare(batch) {
      // OTLP allows a point to arrive twice, so a request that is too large is split without new
      // ids.
      const unsent = [[...sumsOf(batch, rules, (batch.pinned as Streams).monotonic).entries()]];
      let refusedDeltas = 0;
      return async (signal) => {
        while (unsent.length > 0) {
          const [sums] = unsent;
          const reply = await endpoint.post(encodeRequest(batch, sums), signal);
          if (isSuccess(reply.status)) {
            refusedDeltas += readPartialSuccess(reply.body);
            unsent.shift();
          } else if (reply.status === TOO_LARGE && sums.length > 1) {
            const middle = sums.length >> 1;
            unsent.splice(0, 1, sums.slice(0, middle), sums.slice(middle));
          } else {
            return outcomeOf(reply);
          }
        }
        return { result: 'delivered', refusedDeltas };
      };
    },
    close: () => endpoint.close(),
  };
}

function outcomeOf({ status, retryAfterMs }: EndpointReply): Outcome {
  const reason = `status ${status}`;
  return RETRIED.includes(status) || status === TOO_LARGE
    ? { result: 'failed', reason, retryAfterMs }
    : { result: 'refused', reason };
}

function partialSuccessOf(body: string): { rejected: number; message: string } {
  try {
    const { partialSuccess } = JSON.parse(body) as { partialSuccess?: Record<string, unknown> };
    const { rejectedDataPoints, errorMessage } = partialSuccess ?? {};
    const count = Number(rejectedDataPoints);
    return {
      rejected: Number.isSafeInteger(count) && count > 0 ? count : 0,
      message: typeof errorMessage === 'string' ? errorMessage.slice(0, MAX_MESSAGE_LENGTH) : '',
    };
  } catch {
    return { rejected: 0, message: '' };
  }
}

interface RunningTotal {
  total: bigint;
  startMs: number;
  changedAtMs: number;
}

/** Cumulative sums by key. One that is forgotten begins again, at zero and with a new start time. */
export class RunningTotals {
  /** Ordered by the time of the last change, oldest first. */
  readonly #totals = new Map<string, RunningTotal>();
  #keyCharacters = 0;

  add(key: string, delta: bigint, fromMs: number, toMs: number): RunningTotal {
    const { total = 0n, startMs = fromMs } = this.#totals.get(key) ?? {};
    if (!this.#totals.delete(key)) this.#keyCharacters += key.length;
    const running = { total: total + delta, startMs, changedAtMs: toMs };
    this.#totals.set(key, running);
    return running;
  }

  trim(nowMs: number): void {
    for (const [key, { changedAtMs }] of this.#totals) {
      const fits = this.#totals.size <= MAX_TOTALS && this.#keyCharacters <= MAX_KEY_CHARACTERS;
      if (fits && nowMs - changedAtMs <= MAX_IDLE_MS) return;
      this.#totals.delete(key);
      this.#keyCharacters -= key.length;
    }
  }
}
