import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Changed, Packed, QueueState, SinkQueue } from '../store/sink-queues.js';
import { maxKeysOf } from './backlog.js';
import { type Batch, parseBatch, storedBatch, type StoredBatch } from './batch.js';
import { getsCrossings } from './crossings.js';
import { Sender, type SenderParts, type SinkHealth } from './sender.js';
import { mergeIfGrown, readBacklog } from './shared-backlog.js';

/** When the sending instance dies or freezes, another takes over after this long. */
const LEASE_MS = 5000;
const RENEWAL_MS = 1000;
const POLL_MS = 250;

function packBatches(batches: readonly Batch[]): Packed {
  return {
    texts: batches.map((batch) => JSON.stringify(storedBatch(batch))),
    deltas: batches.reduce((count, { deltas }) => count + deltas.length, 0),
  };
}

/**
 * Sends one sink its batches from a queue that instances share. They take turns: the holder of the
 * lease sends the batches that wait, seals the backlog into new ones, and sends those. A batch is
 * in the store from before it is sent until it is settled, so whoever takes over sends the same
 * bytes.
 */
export class SharedChannel {
  readonly #parts: SenderParts;
  readonly #queue: SinkQueue;
  readonly #sender: Sender;
  readonly #logger: Logger;
  /** The ids of the batches that were made in this turn. No instance can have sent them yet. */
  readonly #unsent = new Set<string>();
  #isDue = false;
  #isStoreFailing = false;
  /** True while the sink's failing status is one that another instance reported. */
  #isFailingElsewhere = false;
  #isMerging = false;
  #working: Promise<void> | undefined;

  constructor(parts: SenderParts, queue: SinkQueue) {
    this.#parts = parts;
    this.#queue = queue;
    this.#sender = new Sender(parts);
    this.#logger = parts.logger.child({ sink: parts.config.name });
  }

  health(): SinkHealth {
    return { ...this.#sender.health };
  }

  tick(): void {
    this.#isDue = true;
    this.#working ??= this.#work();
  }

  /** Resolves once the sink has all that was collected before, or the store cannot be reached. */
  async flush(): Promise<void> {
    this.#sender.beginFlush();
    this.tick();
    await this.#working;
  }

  /** Abandons the attempt under way, and lets another instance go on at once. */
  async close(): Promise<void> {
    this.#sender.close();
    if (!this.#working) return;
    await this.#queue.release().then(this.#note, () => {});
    const deltas = this.#sender.health.backlog;
    if (deltas > 0) this.#logger.warn({ deltas }, 'undelivered batches stay in Redis');
  }

  async #work(): Promise<void> {
    const sender = this.#sender;
    do {
      try {
        const isHeld = await this.#takeTurn();
        this.#isStoreFailing = false;
        if (isHeld) continue;
      } catch (error) {
        this.#noteStoreFailure(error);
        if (sender.isFlushing) break;
      }
      this.#isDue = true;
      await sleep(POLL_MS);
    } while (this.#isDue && !sender.isClosed);
    this.#working = undefined;
  }

  /** False if another instance has the lease, or has taken it meanwhile. */
  async #takeTurn(): Promise<boolean> {
    let state = await this.#hold();
    if (state.holder !== 'us') return false;
    const renewal = setInterval(() => void this.#renew(), RENEWAL_MS);
    try {
      for (let isSealed = false; !isSealed || state.batches > 0;) {
        if (this.#sender.isClosed || state.holder !== 'us') return false;
        if (state.batches > 0) state = await this.#sendFirst();
        else ({ isApplied: isSealed } = state = await this.#seal());
      }
    } finally {
      clearInterval(renewal);
      this.#unsent.clear();
    }
    this.#note(await this.#queue.release());
    return true;
  }

  async #seal(): Promise<Changed> {
    const { config, now } = this.#parts;
    this.#isDue = false;
    const seen = await this.#queue.look();
    const fromMs = seen.fromMs ?? now();
    const read = await readBacklog(
      this.#queue,
      seen,
      maxKeysOf(config, false),
      fromMs,
      getsCrossings(config),
    );
    const batches = read.backlog.seal(now(), config.batchSize);
    const toMs = batches.at(0)?.toMs ?? Math.max(now(), fromMs);
    const state = this.#note(await this.#queue.seal(seen, packBatches(batches), toMs));
    if (state.isApplied) this.#sender.noteUnkept(read.unkept);
    for (const { id } of batches) this.#unsent.add(id);
    return state;
  }

  async #sendFirst(): Promise<QueueState> {
    const { text, headVersion } = await this.#queue.readHead();
    if (text === undefined) return this.#hold();
    const batch = parseBatch(JSON.parse(text) as StoredBatch);
    const pinned = this.#sender.pin(batch);
    if (pinned !== batch) return this.#settle(headVersion, batch, [pinned]);

    // If the store cannot be reached, go on sending: a repeated batch is better than a stall.
    const isStillOurs = (): Promise<boolean> =>
      this.#hold().then(
        (state) => state.holder === 'us' && state.headVersion === headVersion,
        () => true,
      );
    const parts = await this.#sender.deliver(batch, !this.#unsent.delete(batch.id), isStillOurs);
    if (!parts) return this.#hold();
    this.#isFailingElsewhere = false;
    for (const { id } of parts) this.#unsent.add(id);
    return this.#settle(headVersion, batch, parts);
  }

  /**
   * Keeps trying through an outage of the store. An unsettled batch would be sent again, and StatsD
   * would count it twice.
   */
  async #settle(headVersion: string, { deltas }: Batch, parts: Batch[]): Promise<QueueState> {
    for (;;) {
      try {
        return this.#note(await this.#queue.settle(headVersion, deltas.length, packBatches(parts)));
      } catch (error) {
        if (this.#sender.isClosed) throw error;
        this.#noteStoreFailure(error);
        await sleep(POLL_MS);
      }
    }
  }

  async #hold(failure?: string): Promise<QueueState> {
    const queue = this.#queue;
    return this.#note(await (this.#sender.isClosed ? queue.look() : queue.hold(LEASE_MS, failure)));
  }

  /** Renews the lease. It also merges the backlog, which grows while a batch waits for the sink. */
  async #renew(): Promise<void> {
    const { health } = this.#sender;
    try {
      const failure = health.status === 'failing' ? health.lastError : null;
      const state = await this.#hold(failure ?? undefined);
      if (state.holder !== 'us' || state.batches === 0 || this.#isMerging) return;
      this.#isMerging = true;
      const { config } = this.#parts;
      const merged = mergeIfGrown(this.#queue, state, config, getsCrossings(config));
      const unkept = await merged.finally(() => (this.#isMerging = false));
      if (unkept) this.#sender.noteUnkept(unkept);
    } catch (error) {
      this.#noteStoreFailure(error);
    }
  }

  /** Copies the shared state into the sink's health, so that every instance reports the same. */
  readonly #note = <State extends QueueState>(state: State): State => {
    const { health } = this.#sender;
    health.backlog = state.backlogDeltas + state.batchedDeltas;
    if (state.holder === 'another' && (state.failure ?? health.status === 'failing')) {
      this.#isFailingElsewhere = true;
      health.status = 'failing';
      health.lastError = state.failure ?? health.lastError;
    }
    if (this.#isFailingElsewhere && state.failure === undefined) {
      this.#isFailingElsewhere = false;
      health.status = 'ok';
    }
    return state;
  };

  #noteStoreFailure(error: unknown): void {
    const level = this.#isStoreFailing || this.#sender.isClosed ? 'debug' : 'warn';
    this.#isStoreFailing = true;
    this.#logger[level]({ err: error }, "could not reach the sink's queue; will retry");
  }
}
