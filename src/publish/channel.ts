import { setImmediate as yieldTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Journal } from '../persist/log/journal.js';
import { Backlog } from './backlog.js';
import { type Batch, type Delta, halve, sumOf } from './batch.js';
import { shownTarget, type SinkConfig } from './config.js';
import { sealedEvents, settledEvent, stateEvents, type Undelivered } from './events.js';
import type { SinkHealth } from './health.js';
import type { Attempt, Outcome, Sink } from './sinks/sink.js';

/** The keys that a sink which is not failing can be sent for one interval. */
export const MAX_HEALTHY_KEYS = 1_000_000;
const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 30_000;
const MAX_RETRY_WHILE_FLUSHING_MS = 250;
const MAX_RETRY_AFTER_MS = 300_000;

export interface ChannelParts {
  config: SinkConfig;
  sink: Sink;
  logger: Logger;
  now: () => number;
  /** What an earlier process left in the outbox. */
  restored: Batch[];
  /** Makes the outbox hold what `restored()` gives. Resolves to whether that worked. */
  rewriteOutbox: () => Promise<boolean>;
  /** What it left in the log, besides. */
  recovered: Undelivered | undefined;
  journal: Journal | undefined;
}

/** The way to one sink: one batch at a time, in order, each until it is taken or refused. */
export class Channel {
  readonly identity: string;
  readonly #parts: ChannelParts;
  readonly #logger: Logger;
  readonly #backlog: Backlog;
  readonly #queue: Batch[];
  readonly #health: SinkHealth;
  readonly #namedCauses = new Set<string>();
  readonly #flushing = new AbortController();
  readonly #closed = new AbortController();
  /** So many batches at the head of the queue are also in the outbox. */
  #restoredCount: number;
  #sending: Promise<void> | undefined;

  constructor(parts: ChannelParts) {
    const { config, restored, recovered } = parts;
    this.identity = config.identity;
    this.#parts = parts;
    this.#logger = parts.logger.child({ sink: config.name });
    this.#backlog = recovered?.backlog ?? new Backlog(parts.now());
    this.#queue = [...restored, ...(recovered?.batches ?? [])];
    this.#restoredCount = restored.length;
    this.#health = {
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

  health(): SinkHealth {
    return { ...this.#health, backlog: this.#backlog.size + this.#queuedKeys() };
  }

  restored(): Batch[] {
    return this.#queue.slice(0, this.#restoredCount);
  }

  /** All that is not in the outbox, for a save. */
  stateEvents(): Buffer[] {
    const batches = this.#queue.slice(this.#restoredCount);
    return stateEvents(this.identity, { batches, backlog: this.#backlog });
  }

  add(delta: Delta): void {
    const { maxBacklog } = this.#parts.config;
    const isFailing = this.#health.status === 'failing' && this.#queue.length > 0;
    const maxKeys = isFailing ? maxBacklog : Math.max(maxBacklog, MAX_HEALTHY_KEYS);
    if (!this.#backlog.add(delta, maxKeys)) this.#health.overflowed++;
  }

  /** Ends an interval. While earlier batches wait, its deltas go on merging with later ones. */
  tick(): void {
    if (this.#queue.length === 0) this.#seal();
    this.#send();
  }

  /** Resolves once nothing is left to deliver. Nothing may be added afterwards. */
  async flush(): Promise<void> {
    this.#flushing.abort();
    // Batches with ids cannot be merged, so restarts in a long outage would pile up keys.
    const maxKeys = Math.max(this.#parts.config.maxBacklog, MAX_HEALTHY_KEYS);
    if (this.#queuedKeys() > maxKeys) {
      this.#health.overflowed += this.#backlog.size;
      this.#backlog.spill();
    }
    this.#seal();
    this.#send();
    await this.#sending;
  }

  /** Abandons the attempt under way, and returns what is not known to have been delivered. */
  close(): Batch[] {
    this.#closed.abort();
    this.#parts.sink.close?.();
    // The outbox sends all its batches again after a crash, so each must be final.
    return this.#queue.map((batch) => this.#pinned(batch));
  }

  #pinned(batch: Batch): Batch {
    return this.#parts.sink.pin?.(batch) ?? batch;
  }

  #queuedKeys(): number {
    return this.#queue.reduce((keys, { deltas }) => keys + deltas.length, 0);
  }

  #seal(): void {
    const { now, config, journal } = this.#parts;
    const batches = this.#backlog.seal(now(), config.batchSize);
    for (const batch of batches) this.#queue.push(batch);
    if (batches.length > 0) journal?.append(sealedEvents(this.identity, batches));
  }

  #send(): void {
    if (this.#queue.length > 0) this.#sending ??= this.#drain();
  }

  async #drain(): Promise<void> {
    const { journal } = this.#parts;
    while (this.#queue.length > 0) {
      const batch = this.#pinned(this.#queue[0]);
      if (batch !== this.#queue[0])
        journal?.append([settledEvent(this.identity, batch.id, [batch])]);
      this.#queue[0] = batch;
      // Its id and contents are then fixed for good, and a crash repeats no batch before it.
      if (journal) await journal.durable();
      const parts = await this.#deliver(batch);
      if (this.#closed.signal.aborted) return;
      if (this.#restoredCount > 0) {
        await this.#settleRestored(batch, parts);
        if (this.#closed.signal.aborted) return;
      } else {
        this.#queue.splice(0, 1, ...parts);
        journal?.append([settledEvent(this.identity, batch.id, parts)]);
      }
      await yieldTurn();
    }
    this.#sending = undefined;
  }

  /** Its halves stay in the outbox, and the log gives up any copy that a crash while stopping left. */
  async #settleRestored({ id }: Batch, parts: Batch[]): Promise<void> {
    const { journal, rewriteOutbox } = this.#parts;
    journal?.append([settledEvent(this.identity, id, [])]);
    if (parts.length > 0) await journal?.durable();
    if (this.#closed.signal.aborted) return;
    this.#queue.splice(0, 1, ...parts);
    this.#restoredCount += parts.length - 1;
    if (this.#restoredCount === 0) void rewriteOutbox();
    if (parts.length === 0) return;
    // Once a half has arrived, a crash must not bring back the whole.
    for (let failures = 0; !(await rewriteOutbox()); failures++) {
      await this.#backOff(failures);
      if (this.#closed.signal.aborted) return;
    }
  }

  /** Resolves to the batches that take this one's place. */
  async #deliver(batch: Batch): Promise<Batch[]> {
    const attempt = this.#parts.sink.prepare(batch);
    let mayHaveArrived =
      this.#restoredCount > 0 || batch.id === this.#parts.recovered?.batches[0]?.id;
    for (let failures = 0; !this.#closed.signal.aborted; failures++) {
      const outcome = await this.#try(attempt);
      if (outcome.result === 'failed') {
        mayHaveArrived = true;
        await this.#backOff(failures, outcome.retryAfterMs);
        continue;
      }
      if (outcome.result === 'delivered') {
        this.#noteDelivery(batch, outcome.refusedDeltas);
        return [];
      }
      if (outcome.isTooLarge && batch.deltas.length > 1) return halve(batch, mayHaveArrived);
      if (outcome.isTooLarge || this.#parts.config.onRefusal === 'keep') {
        this.#noteFailure(outcome.reason);
        await this.#backOff(failures);
        continue;
      }
      this.#noteRefusal(batch, outcome.reason);
      return [];
    }
    return [];
  }

  /** A write that cannot be aborted is reported late and still awaited, so it is never doubled. */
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

  async #backOff(failures: number, retryAfterMs = 0): Promise<void> {
    const pause = (ms: number, { signal }: AbortController): Promise<void> =>
      sleep(ms, undefined, { signal }).catch(() => {});
    const isFlushing = this.#flushing.signal.aborted;
    const ceilingMs = isFlushing ? MAX_RETRY_WHILE_FLUSHING_MS : MAX_RETRY_MS;
    const jitter = 0.5 + Math.random() / 2;
    const waitMs = Math.min(FIRST_RETRY_MS * 2 ** failures, ceilingMs) * jitter;
    // Shutdown cuts our own wait short, but not the one that the sink asked for.
    await Promise.all([
      pause(waitMs, isFlushing ? this.#closed : this.#flushing),
      pause(Math.min(retryAfterMs, MAX_RETRY_AFTER_MS), this.#closed),
    ]);
  }

  #noteDelivery({ id }: Batch, refusedDeltas = 0): void {
    const health = this.#health;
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
    this.#health.failures++;
    this.#markFailing(reason);
  }

  #noteRefusal(batch: Batch, reason: string): void {
    const deltas = batch.deltas.length;
    const sum = String(sumOf(batch));
    this.#logger.error({ id: batch.id, reason, deltas, sum }, 'sink refused a batch for good');
    this.#health.refusedBatches++;
    this.#health.refusedDeltas += deltas;
    this.#markFailing(reason);
  }

  #markFailing(reason: string): void {
    this.#health.status = 'failing';
    this.#health.lastError = reason;
    this.#health.lastFailureAtMs = this.#parts.now();
  }
}
