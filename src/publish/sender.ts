import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { type Batch, halve, sumOf } from './batch.js';
import { shownTarget, type SinkConfig } from './config.js';
import type { Attempt, Outcome, Sink } from './sinks/sink.js';

export const LOST_CROSSINGS = "the sink's backlog is full; dropping crossings";
const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 30_000;
const MAX_RETRY_WHILE_FLUSHING_MS = 250;
const MAX_RETRY_AFTER_MS = 300_000;

/** What has happened to one sink since start-up. It holds no credential. */
export interface SinkHealth {
  name: string;
  kind: SinkConfig['kind'];
  target: string;
  /** How its latest attempt ended. */
  status: 'unused' | 'ok' | 'failing';
  batches: number;
  failures: number;
  refusedBatches: number;
  refusedDeltas: number;
  /** Deltas that wait for delivery, in batches or in the backlog. */
  backlog: number;
  /** Deltas that were added to the overflow, as the backlog had no room for their keys. */
  overflowed: number;
  lastSuccessAtMs: number | null;
  lastFailureAtMs: number | null;
  lastError: string | null;
}

/** What a backlog had no room for. */
export interface Unkept {
  overflowed: number;
  lostCrossings: number;
}

export interface SenderParts {
  config: SinkConfig;
  sink: Sink;
  logger: Logger;
  now: () => number;
}

/** Sends a batch to one sink until it is taken or refused, and keeps the sink's health. */
export class Sender {
  readonly health: SinkHealth;
  readonly #parts: SenderParts;
  readonly #logger: Logger;
  readonly #namedCauses = new Set<string>();
  readonly #flushing = new AbortController();
  readonly #closed = new AbortController();

  constructor(parts: SenderParts) {
    const { config } = parts;
    this.#parts = parts;
    this.#logger = parts.logger.child({ sink: config.name });
    this.health = {
      name: config.name,
      kind: config.kind,
      target: shownTarget(config),
      status: 'unused',
      batches: 0,
      failures: 0,
      refusedBatches: 0,
      refusedDeltas: 0,
      backlog: 0,
      overflowed: 0,
      lastSuccessAtMs: null,
      lastFailureAtMs: null,
      lastError: null,
    };
  }

  get isFlushing(): boolean {
    return this.#flushing.signal.aborted;
  }

  get isClosed(): boolean {
    return this.#closed.signal.aborted;
  }

  /** The service is stopping, so retries come sooner. */
  beginFlush(): void {
    this.#flushing.abort();
  }

  /** Abandons the attempt under way. */
  close(): void {
    this.#closed.abort();
    this.#parts.sink.close?.();
  }

  /** Adds to the batch all that its bytes depend on. Store the result before sending it. */
  pin(batch: Batch): Batch {
    return this.#parts.sink.pin?.(batch) ?? batch;
  }

  /**
   * Resolves to no batches if this one was delivered or refused for good, and to its halves if it
   * was too large. Resolves to `undefined` if the sender is closed first, or if `isWanted` answers
   * false before a retry.
   */
  async deliver(
    batch: Batch,
    mayHaveArrived: boolean,
    isWanted?: () => Promise<boolean>,
  ): Promise<Batch[] | undefined> {
    const attempt = this.#parts.sink.prepare(batch);
    for (let failures = 0; ; failures++) {
      if (failures > 0 && isWanted && !(await isWanted())) return undefined;
      if (this.isClosed) return undefined;
      const outcome = await this.#try(attempt);
      if (outcome.result === 'failed') {
        mayHaveArrived = true;
        await this.backOff(failures, outcome.retryAfterMs);
        continue;
      }
      if (outcome.result === 'delivered') {
        this.#noteDelivery(batch, outcome.refusedDeltas);
        return [];
      }
      if (outcome.isTooLarge && batch.deltas.length > 1) return halve(batch, mayHaveArrived);
      if (outcome.isTooLarge || this.#parts.config.onRefusal === 'keep') {
        this.#noteFailure(outcome.reason);
        await this.backOff(failures);
        continue;
      }
      this.#noteRefusal(batch, outcome.reason);
      return [];
    }
  }

  /**
   * An attempt that outlasts its time-out is reported as failed then, but is still awaited. So a
   * write that cannot be aborted never runs twice at once.
   */
  async #try(attempt: Attempt): Promise<Outcome> {
    const { timeoutMs } = this.#parts.config;
    const ending = new AbortController();
    const end = (): void => ending.abort();
    const timer = setTimeout(() => {
      this.#noteFailure(`timed out after ${timeoutMs} ms`);
      end();
    }, timeoutMs).unref();
    this.#closed.signal.addEventListener('abort', end);
    const outcome = await attempt(ending.signal).catch((error: unknown): Outcome => {
      // A message may quote the URL, so only the code is kept.
      const { code, name } = error as NodeJS.ErrnoException;
      return { result: 'failed', reason: code ?? name };
    });
    clearTimeout(timer);
    this.#closed.signal.removeEventListener('abort', end);
    if (outcome.result === 'failed' && !ending.signal.aborted) this.#noteFailure(outcome.reason);
    return outcome;
  }

  async backOff(failures: number, retryAfterMs = 0): Promise<void> {
    const pause = (ms: number, { signal }: AbortController): Promise<void> =>
      sleep(ms, undefined, { signal }).catch(() => {});
    const { isFlushing } = this;
    const ceilingMs = isFlushing ? MAX_RETRY_WHILE_FLUSHING_MS : MAX_RETRY_MS;
    const jitter = 0.5 + Math.random() / 2;
    const waitMs = Math.min(FIRST_RETRY_MS * 2 ** failures, ceilingMs) * jitter;
    // Shutdown cuts our own wait short, but not the one that the sink asked for.
    await Promise.all([
      pause(waitMs, isFlushing ? this.#closed : this.#flushing),
      pause(Math.min(retryAfterMs, MAX_RETRY_AFTER_MS), this.#closed),
    ]);
  }

  /** A lost crossing counts as a refused delta, which is what alerts watch for a loss. */
  noteUnkept({ overflowed, lostCrossings }: Unkept): void {
    this.health.overflowed += overflowed;
    this.health.refusedDeltas += lostCrossings;
    if (lostCrossings === 0 || this.#namedCauses.has(LOST_CROSSINGS)) return;
    this.#namedCauses.add(LOST_CROSSINGS);
    this.#logger.error(LOST_CROSSINGS);
  }

  #noteDelivery({ id }: Batch, refusedDeltas = 0): void {
    const health = this.health;
    if (health.status === 'failing') this.#logger.info('sink recovered');
    if (refusedDeltas > 0) {
      this.#logger.error({ id, deltas: refusedDeltas }, 'sink refused part of a batch');
    }
    health.refusedDeltas += refusedDeltas;
    health.status = 'ok';
    this.#namedCauses.clear();
    health.batches++;
    health.lastSuccessAtMs = this.#parts.now();
  }

  #noteFailure(reason: string): void {
    // Each cause is named once in an outage, even if two of them take turns.
    const level = this.#namedCauses.has(reason) ? 'debug' : 'warn';
    this.#namedCauses.add(reason);
    this.#logger[level]({ reason }, 'sink failed; will retry');
    this.health.failures++;
    this.#markFailing(reason);
  }

  #noteRefusal(batch: Batch, reason: string): void {
    const deltas = batch.deltas.length;
    const sum = String(sumOf(batch));
    this.#logger.error({ id: batch.id, reason, deltas, sum }, 'sink refused a batch for good');
    this.health.refusedBatches++;
    this.health.refusedDeltas += deltas;
    this.#markFailing(reason);
  }

  #markFailing(reason: string): void {
    this.health.status = 'failing';
    this.health.lastError = reason;
    this.health.lastFailureAtMs = this.#parts.now();
  }
}
