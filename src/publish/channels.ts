import type { Logger } from 'pino';
import { type Batch, sumOf } from './batch.js';
import { Channel } from './channel.js';
import type { SinkConfig } from './config.js';
import type { SinkHealth } from './health.js';
import type { BatchesBySink, Outbox } from './outbox.js';
import type { Sink } from './sinks/sink.js';

/** How long the outbox keeps a batch for a sink that is no longer configured. */
export const ORPHAN_LIFE_MS = 7 * 86_400_000;

export interface ChannelsParts {
  sinks: readonly SinkConfig[];
  openSink: (config: SinkConfig) => Sink;
  outbox?: Outbox;
  logger: Logger;
  now: () => number;
}

/** All the push sinks, and what the outbox holds for them. */
export class Channels {
  static async open(parts: ChannelsParts): Promise<Channels> {
    return new Channels(parts, (await parts.outbox?.read()) ?? new Map<string, Batch[]>());
  }

  readonly #parts: ChannelsParts;
  readonly #channels: Channel[];
  readonly #orphans: BatchesBySink = new Map();

  private constructor(parts: ChannelsParts, stored: BatchesBySink) {
    const { sinks, openSink, logger, now } = parts;
    this.#parts = parts;
    this.#channels = sinks.map(
      (config) =>
        new Channel({
          config,
          sink: openSink(config),
          logger,
          now,
          restored: stored.get(config.identity) ?? [],
          onRestoredSettled: () => this.#trimOutbox(),
        }),
    );
    for (const [sink, batches] of stored) {
      if (!sinks.some(({ identity }) => identity === sink)) this.#keepOrphans(sink, batches);
    }
  }

  health(): SinkHealth[] {
    return this.#channels.map((channel) => channel.health());
  }

  add(key: string, delta: bigint): void {
    for (const channel of this.#channels) channel.add(key, delta);
  }

  tick(): void {
    for (const channel of this.#channels) channel.tick();
  }

  async flush(): Promise<void> {
    await Promise.all(this.#channels.map((channel) => channel.flush()));
  }

  /** Rejects if the outbox cannot be written. */
  async close(): Promise<void> {
    const { outbox, logger, sinks } = this.#parts;
    const left = this.#gather((channel) => channel.close());
    for (const { name, identity } of sinks) {
      const batches = left.get(identity) ?? [];
      if (batches.length === 0) continue;
      const facts = { sink: name, ...describe(batches) };
      if (outbox) logger.warn(facts, 'undelivered batches go to the outbox');
      else logger.error(facts, 'undelivered batches are lost; --data-dir would keep them');
    }
    await outbox?.write(left);
  }

  #gather(batchesOf: (channel: Channel) => Batch[]): BatchesBySink {
    const bySink = new Map(this.#orphans);
    for (const channel of this.#channels) bySink.set(channel.identity, batchesOf(channel));
    return bySink;
  }

  #trimOutbox(): void {
    const { outbox, logger } = this.#parts;
    outbox?.write(this.#gather((channel) => channel.restored())).catch((error: Error) => {
      logger.error({ reason: error.message }, 'could not clear delivered batches from the outbox');
    });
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
