import { setImmediate as yieldTurn } from 'node:timers/promises';
import type { Journal } from '../persist/log/journal.js';
import { Backlog, MAX_CROSSINGS, maxKeysOf } from './backlog.js';
import type { Batch, Delta } from './batch.js';
import { isCrossing } from './crossings.js';
import { sealedEvents, settledEvent, stateEvents, type Undelivered } from './events.js';
import { Sender, type SenderParts, type SinkHealth } from './sender.js';

export interface ChannelParts extends SenderParts {
  /** What an earlier process left in the outbox. */
  restored: Batch[];
  /** Writes each channel's `restored()` batches to the outbox. Resolves to whether that worked. */
  rewriteOutbox: () => Promise<boolean>;
  /** What an earlier process left in the log, and not in the outbox. */
  recovered: Undelivered | undefined;
  journal: Journal | undefined;
}

/** Sends one sink its batches in order, and repeats each until it is taken or refused. */
export class Channel {
  readonly identity: string;
  readonly #parts: ChannelParts;
  readonly #sender: Sender;
  readonly #backlog: Backlog;
  readonly #queue: Batch[];
  /** How many batches at the head of the queue are also in the outbox. */
  #restoredCount: number;
  #sending: Promise<void> | undefined;

  constructor(parts: ChannelParts) {
    const { config, restored, recovered } = parts;
    this.identity = config.identity;
    this.#parts = parts;
    this.#sender = new Sender(parts);
    this.#backlog = recovered?.backlog ?? new Backlog(parts.now());
    this.#queue = [...restored, ...(recovered?.batches ?? [])];
    this.#restoredCount = restored.length;
  }

  health(): SinkHealth {
    return { ...this.#sender.health, backlog: this.#backlog.size + this.#queuedKeys() };
  }

  restored(): Batch[] {
    return this.#queue.slice(0, this.#restoredCount);
  }

  /** For a save: the backlog, and the batches that are not in the outbox. */
  stateEvents(): Buffer[] {
    const batches = this.#queue.slice(this.#restoredCount);
    return stateEvents(this.identity, { batches, backlog: this.#backlog });
  }

  add(delta: Delta): void {
    const { health } = this.#sender;
    const isFailing = health.status === 'failing' && this.#queue.length > 0;
    if (this.#backlog.add(delta, maxKeysOf(this.#parts.config, isFailing))) return;
    if (isCrossing(delta)) this.#sender.noteUnkept({ overflowed: 0, lostCrossings: 1 });
    else health.overflowed++;
  }

  /** Ends an interval. While earlier batches wait, its deltas go on merging with later ones. */
  tick(): void {
    if (this.#queue.length === 0) this.#seal();
    this.#send();
  }

  /** Resolves once nothing is left to deliver. Nothing may be added afterwards. */
  async flush(): Promise<void> {
    this.#sender.beginFlush();
    // Sealed batches cannot be merged, so each restart during a long outage would add more keys to
    // the queue. Past the bound, only the backlog's sum is kept, and none of its crossings.
    const crossings = this.#queue.flatMap(({ deltas }) => deltas.filter(isCrossing)).length;
    const hasTooManyKeys = this.#queuedKeys() - crossings > maxKeysOf(this.#parts.config, false);
    this.#sender.noteUnkept({
      overflowed: hasTooManyKeys ? this.#backlog.spill() : 0,
      lostCrossings: crossings > MAX_CROSSINGS ? this.#backlog.dropCrossings() : 0,
    });
    this.#seal();
    this.#send();
    await this.#sending;
  }

  /** Abandons the attempt under way, and returns what is not known to have been delivered. */
  close(): Batch[] {
    this.#sender.close();
    // The outbox sends all its batches again after a crash, so each must be final.
    return this.#queue.map((batch) => this.#sender.pin(batch));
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
      const batch = this.#sender.pin(this.#queue[0]);
      if (batch !== this.#queue[0])
        journal?.append([settledEvent(this.identity, batch.id, [batch])]);
      this.#queue[0] = batch;
      // Wait for the log before sending. After a crash the batch then has the same id and contents,
      // and no earlier batch is sent again.
      if (journal) await journal.durable();
      const mayHaveArrived =
        this.#restoredCount > 0 || batch.id === this.#parts.recovered?.batches[0]?.id;
      const parts = await this.#sender.deliver(batch, mayHaveArrived);
      if (!parts || this.#sender.isClosed) return;
      if (this.#restoredCount > 0) {
        await this.#settleRestored(batch, parts);
        if (this.#sender.isClosed) return;
      } else {
        this.#queue.splice(0, 1, ...parts);
        journal?.append([settledEvent(this.identity, batch.id, parts)]);
      }
      await yieldTurn();
    }
    this.#sending = undefined;
  }

  /**
   * Settles a batch that came from the outbox. If it was split, its halves take its place there. A
   * crash during a stop can have left a copy in the log, so it is settled in the log too.
   */
  async #settleRestored({ id }: Batch, parts: Batch[]): Promise<void> {
    const { journal, rewriteOutbox } = this.#parts;
    journal?.append([settledEvent(this.identity, id, [])]);
    if (parts.length > 0) await journal?.durable();
    if (this.#sender.isClosed) return;
    this.#queue.splice(0, 1, ...parts);
    this.#restoredCount += parts.length - 1;
    if (this.#restoredCount === 0) void rewriteOutbox();
    if (parts.length === 0) return;
    // Once a half has arrived, a crash must not bring back the whole.
    for (let failures = 0; !(await rewriteOutbox()); failures++) {
      await this.#sender.backOff(failures);
      if (this.#sender.isClosed) return;
    }
  }
}
