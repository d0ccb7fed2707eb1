import type { Logger } from 'pino';
import type { Journal } from '../persist/log/journal.js';
import type { CounterChange, KeyCrossing } from '../store/change-feed.js';
import { maxKeysOf } from './backlog.js';
import { type Batch, type Delta, deltasOf, sumOf } from './batch.js';
import { Channel } from './channel.js';
import type { SinkConfig } from './config.js';
import { crossingDelta, getsCrossings } from './crossings.js';
import { addedEvent, replayEvents, sealedEvents, stateEvents, type Undelivered } from './events.js';
import type { BatchesBySink, Outbox } from './outbox.js';
import type { SinkHealth } from './sender.js';
import type { Sink } from './sinks/sink.js';

/** How long the outbox keeps a batch for a sink that is no longer configured. */
export const ORPHAN_LIFE_MS = 7 * 86_400_000;
/** The smallest default of any kind of sink, since an unconfigured sink's kind is unknown. */
const ORPHAN_BATCH_SIZE = 100;

/** All the push sinks, as the publisher sees them on either engine. */
export interface SinkChannels {
  /** Whether any sink depends on the increments that are still in the store at a stop. */
  readonly needsLastTicks: boolean;
  /** Call before the first request. */
  open(): Promise<void>;
  health(): SinkHealth[];
  /** Call in the same step as they leave their records. */
  add(changes: readonly CounterChange[], crossings: readonly KeyCrossing[]): void;
  /** Ends an interval, and begins to send what it brought. */
  tick(): void;
  /** The events that a save needs in order to replace all that have been journaled. */
  stateEvents(): Buffer[];
  /** Resolves once the sinks have everything. */
  flush(): Promise<void>;
  /** Stops sending. Rejects if what is undelivered cannot be kept. */
  close(): Promise<void>;
  /** Stops sending, and leaves what is undelivered where it is: in the log, or in Redis. */
  abandon(): Promise<void>;
  /** Call after `abandon` in a clean stop, so that the next start repeats no delivered batch. */
  trimOutbox(): Promise<void>;
}

export interface ChannelsParts {
  sinks: readonly SinkConfig[];
  openSink: (config: SinkConfig) => Sink;
  outbox?: Outbox;
  journal?: Journal;
  /** What an earlier process had journaled. */
  events?: readonly Buffer[];
  logger: Logger;
  now: () => number;
}

/** All the push sinks of the embedded store, and what the outbox and the log hold for them. */
export class Channels implements SinkChannels {
  readonly needsLastTicks: boolean;
  readonly #parts: Omit<ChannelsParts, 'events'>;
  readonly #channels: Channel[];
  /** What the outbox and the log hold for orphans, which are sinks that are not configured. */
  readonly #orphans: BatchesBySink = new Map();
  readonly #loggedOrphans: Map<string, Undelivered>;

  /** Throws if the outbox is damaged. */
  constructor({ events = [], ...parts }: ChannelsParts) {
    const { sinks, openSink, outbox, journal, logger, now } = parts;
    const configOf = (sink: string): SinkConfig | undefined =>
      sinks.find(({ identity }) => identity === sink);
    const stored = outbox?.read() ?? new Map<string, Batch[]>();
    const recovered = replayEvents(events, now(), (sink) =>
      maxKeysOf(configOf(sink) ?? { maxBacklog: 0 }, false),
    );
    // A crash during a stop can leave a batch in both the outbox and the log.
    const storedIds = new Set([...stored.values()].flat().map(({ id }) => id));
    for (const state of recovered.values())
      state.batches = state.batches.filter(({ id }) => !storedIds.has(id));
    this.#parts = parts;
    this.needsLastTicks = sinks.length > 0;
    this.#channels = sinks.map(
      (config) =>
        new Channel({
          config,
          sink: openSink(config),
          logger,
          now,
          restored: stored.get(config.identity) ?? [],
          rewriteOutbox: () => this.#rewriteOutbox(),
          recovered: recovered.get(config.identity),
          journal,
        }),
    );
    for (const [sink, batches] of stored) if (!configOf(sink)) this.#keepOrphans(sink, batches);
    this.#loggedOrphans = new Map([...recovered].filter(([sink]) => !configOf(sink)));
    for (const [sink, { batches, backlog }] of this.#loggedOrphans) {
      if (batches.length + backlog.size === 0) continue;
      logger.warn({ sink }, 'the log holds deltas of a sink that is not configured');
    }
  }

  async open(): Promise<void> {}

  health(): SinkHealth[] {
    return this.#channels.map((channel) => channel.health());
  }

  add(changes: readonly CounterChange[], crossings: readonly KeyCrossing[]): void {
    const webhooks = this.#channels.filter((_, at) => getsCrossings(this.#parts.sinks[at]));
    this.#addTo(this.#channels, deltasOf(changes));
    this.#addTo(webhooks, crossings.map(crossingDelta));
  }

  stateEvents(): Buffer[] {
    return [
      ...this.#channels.flatMap((channel) => channel.stateEvents()),
      ...[...this.#loggedOrphans].flatMap(([sink, state]) => stateEvents(sink, state)),
    ];
  }

  tick(): void {
    for (const channel of this.#channels) channel.tick();
  }

  async flush(): Promise<void> {
    const { journal, now } = this.#parts;
    for (const [sink, { batches, backlog }] of this.#loggedOrphans) {
      const sealed = backlog.seal(now(), ORPHAN_BATCH_SIZE);
      batches.push(...sealed);
      if (sealed.length > 0) journal?.append(sealedEvents(sink, sealed));
    }
    await Promise.all(this.#channels.map((channel) => channel.flush()));
  }

  async abandon(): Promise<void> {
    for (const channel of this.#channels) channel.close();
    await this.#parts.outbox?.settled();
  }

  async trimOutbox(): Promise<void> {
    await this.#rewriteOutbox();
  }

  async close(): Promise<void> {
    const { outbox, journal, logger, sinks } = this.#parts;
    const left = this.#gather((channel) => channel.close());
    for (const { name, identity } of sinks) {
      const batches = left.get(identity) ?? [];
      if (batches.length === 0) continue;
      const facts = { sink: name, ...describe(batches) };
      if (outbox) logger.warn(facts, 'undelivered batches go to the outbox');
      else logger.error(facts, 'undelivered batches are lost; --data-dir would keep them');
    }
    for (const [sink, { batches }] of this.#loggedOrphans)
      left.set(sink, [...(left.get(sink) ?? []), ...batches]);
    // The log must be durable first. If it still held a batch whose halves are in the outbox, a
    // crash would send the batch and its halves.
    await journal?.durable();
    await outbox?.write(left);
  }

  #addTo(channels: Channel[], deltas: Delta[]): void {
    if (deltas.length === 0 || channels.length === 0) return;
    for (const channel of channels) for (const delta of deltas) channel.add(delta);
    const identities = channels.map(({ identity }) => identity);
    this.#parts.journal?.append([addedEvent(identities, deltas)]);
  }

  #gather(batchesOf: (channel: Channel) => Batch[]): BatchesBySink {
    const bySink = new Map(this.#orphans);
    for (const channel of this.#channels) bySink.set(channel.identity, batchesOf(channel));
    return bySink;
  }

  async #rewriteOutbox(): Promise<boolean> {
    const { outbox, logger } = this.#parts;
    try {
      await outbox?.write(this.#gather((channel) => channel.restored()));
      return true;
    } catch (error) {
      logger.error({ reason: (error as Error).message }, 'could not rewrite the outbox');
      return false;
    }
  }

  #keepOrphans(sink: string, batches: Batch[]): void {
    const { logger, now } = this.#parts;
    const facts = { sink, ...describe(batches) };
    if (batches.every(({ toMs }) => now() - toMs > ORPHAN_LIFE_MS)) {
      return logger.error(facts, 'dropping old batches of a sink that is not configured');
    }
    logger.warn(facts, 'the outbox holds batches of a sink that is not configured');
    this.#orphans.set(sink, batches);
  }
}

function describe(batches: Batch[]): { batches: number; sum: string } {
  const sum = batches.reduce((total, batch) => total + sumOf(batch), 0n);
  return { batches: batches.length, sum: String(sum) };
}
