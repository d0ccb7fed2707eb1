import type { QueuedSink, SinkQueues } from '../store/sink-queues.js';
import { deltasOf } from './batch.js';
import { type ChannelsParts, ORPHAN_LIFE_MS, type SinkChannels } from './channels.js';
import { crossingDelta } from './crossings.js';
import { LOST_CROSSINGS, type SinkHealth } from './sender.js';
import { mergeIfGrown, packDeltas } from './shared-backlog.js';
import { SharedChannel } from './shared-channel.js';

/**
 * How long a sink goes on getting deltas while no running instance has it. That covers a rollout in
 * which the only instances with the sink are restarted.
 */
export const ABSENCE_MS = 3_600_000;

export interface SharedChannelsParts extends Pick<
  ChannelsParts,
  'sinks' | 'openSink' | 'logger' | 'now'
> {
  queues: SinkQueues;
  intervalMs: number;
  isPublished: (key: string) => boolean;
  /** Whether the key has a series on `/metrics`, or could get one. */
  hasSeriesRoom: (key: string) => boolean;
}

/** All the push sinks, where instances share a store that keeps what the sinks have yet to get. */
export class SharedChannels implements SinkChannels {
  /** Other instances may have sinks, even if this one has none. */
  readonly needsLastTicks = true;
  readonly #parts: SharedChannelsParts;
  readonly #channels: SharedChannel[];
  /** The sinks that only other instances have, and whether we are merging their backlog. */
  readonly #foreign = new Map<string, boolean>();

  constructor(parts: SharedChannelsParts) {
    const { sinks, openSink, queues, logger, now } = parts;
    this.#parts = parts;
    this.#channels = sinks.map(
      (config) =>
        new SharedChannel(
          { config, sink: openSink(config), logger, now },
          queues.queueOf(config.identity),
        ),
    );
  }

  open(): Promise<void> {
    const { queues, sinks, intervalMs, isPublished, hasSeriesRoom, logger } = this.#parts;
    return queues.subscribe({
      sinks: sinks.map(({ identity, maxBacklog }) => ({ identity, maxBacklog })),
      absenceMs: ABSENCE_MS + intervalMs,
      orphanLifeMs: ORPHAN_LIFE_MS,
      pack: (changes, crossings) =>
        packDeltas([
          ...deltasOf(changes.filter(({ key }) => isPublished(key))),
          ...crossings.map(crossingDelta),
        ]),
      needsValue: (key) => hasSeriesRoom(key) && isPublished(key),
      onDropped: (sink, deltas) =>
        logger.error({ sink, deltas }, 'dropping old batches of a sink that is not configured'),
    });
  }

  health(): SinkHealth[] {
    return this.#channels.map((channel) => channel.health());
  }

  tick(): void {
    const { queues, sinks } = this.#parts;
    for (const channel of this.#channels) channel.tick();
    for (const sink of queues.sinks())
      if (!sinks.some(({ identity }) => identity === sink.identity)) void this.#tend(sink);
  }

  async flush(): Promise<void> {
    await Promise.all(this.#channels.map((channel) => channel.flush()));
  }

  async close(): Promise<void> {
    await Promise.all(this.#channels.map((channel) => channel.close()));
  }

  abandon(): Promise<void> {
    return this.close();
  }

  // The feed itself puts changes into the shared queues, so this process has no log or outbox for them.
  add(): void {}

  stateEvents(): Buffer[] {
    return [];
  }

  async trimOutbox(): Promise<void> {}

  /**
   * Merges the backlog of a sink that only other instances have. This instance adds to that
   * backlog, so it must bound it while no other holds the lease.
   */
  async #tend(sink: QueuedSink): Promise<void> {
    const { queues, logger } = this.#parts;
    const { identity } = sink;
    const isMerging = this.#foreign.get(identity);
    if (isMerging) return;
    if (isMerging === undefined)
      logger.warn({ sink: identity }, 'Redis holds deltas of a sink that is not configured here');
    this.#foreign.set(identity, true);
    try {
      const queue = queues.queueOf(identity);
      const state = await queue.look();
      // Its kind is unknown here, so its crossings are kept.
      const unkept = state.holder === 'none' && (await mergeIfGrown(queue, state, sink, true));
      if (unkept && unkept.lostCrossings > 0) logger.error({ sink: identity }, LOST_CROSSINGS);
    } catch (error) {
      logger.debug({ err: error, sink: identity }, 'could not merge a backlog');
    }
    this.#foreign.set(identity, false);
  }
}
