/**
 * Sending counters to other systems. On each tick the publisher collects what has changed, updates
 * the series on `/metrics`, and hands the deltas to each sink, which sends them in batches.
 * Webhooks also get the limits' crossings, which pass by the rules and `/metrics`.
 */
import { setImmediate as yieldTurn, setTimeout as pause } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Journal } from '../persist/log/journal.js';
import type { ChangeFeed, Collected, CounterChange } from '../store/change-feed.js';
import type { SharedFeed } from '../store/sink-queues.js';
import { Channels, type SinkChannels } from './channels.js';
import type { PublicationConfig, SinkConfig } from './config.js';
import type { Outbox } from './outbox.js';
import { Rules } from './rules.js';
import type { Scrape } from './scrapers.js';
import type { SinkHealth } from './sender.js';
import { SeriesTable } from './series-table.js';
import { SharedChannels } from './shared-channels.js';
import { openSink } from './sinks/index.js';
import type { Sink, WriteLine } from './sinks/sink.js';

const REMOVED_INTERVAL_MS = 250;
/** During this share of an interval, a tick pauses between slices so that requests get the core. */
const UNHURRIED_SHARE = 1 / 4;
const PAUSE_MS = 1;
/** The most changes that wait for one sync of the log before `/metrics` shows them. */
const MAX_UNSHOWN = 4096;
/** At a stop, a tick may lack room to collect everything, but it frees room for the next. */
const MAX_LAST_TICKS = 20;

type Pass = 'collect' | 'collectRemoved';

export interface PublicationHealth {
  ticks: number;
  tickFailures: number;
  lastTickDurationMs: number;
  series: number;
  /** Changes that found no room under the series cap. */
  overflowed: number;
  sinks: SinkHealth[];
}

export interface PublisherParts {
  config: PublicationConfig;
  feed: ChangeFeed | SharedFeed;
  logger: Logger;
  writeLine: WriteLine;
  outbox?: Outbox;
  /** Only with a write log. `events` are what an earlier process appended to the journal. */
  journal?: Journal;
  events?: readonly Buffer[];
  now?: () => number;
  /** For tests, in place of the real sinks. */
  openSink?: (config: SinkConfig) => Sink;
}

/** Takes each change from the feed once, and hands it to `/metrics` and to every sink. */
export class Publisher {
  readonly #parts: PublisherParts;
  readonly #rules: Rules;
  readonly #channels: SinkChannels;
  readonly #table: SeriesTable;
  readonly #stats = { ticks: 0, tickFailures: 0, lastTickDurationMs: 0 };
  readonly #timers: NodeJS.Timeout[] = [];
  #isTickDue = false;
  #isRemovedDue = false;
  #hasLeftSome = false;
  #isFailing = false;
  #isAbandoned = false;
  readonly #unshown: { change: CounterChange; family: string }[] = [];
  #hurryFromMs = 0;
  #working: Promise<void> | undefined;

  /** Throws if the outbox is damaged. Nothing is sent or written until `start`. */
  constructor({ events, ...parts }: PublisherParts) {
    const { config, feed, logger, writeLine, outbox, journal, now = Date.now } = parts;
    const rules = new Rules(config.rules);
    this.#parts = parts;
    this.#rules = rules;
    this.#table = new SeriesTable({ ...config, rules, feed, now });
    const common = {
      sinks: config.sinks,
      openSink:
        parts.openSink ??
        ((sink: SinkConfig) => openSink(sink, rules, writeLine, logger.child({ sink: sink.name }))),
      logger,
      now,
    };
    this.#channels =
      'queues' in feed
        ? new SharedChannels({
            ...common,
            queues: feed.queues,
            intervalMs: config.intervalMs,
            isPublished: (key) => rules.familyOf(key) !== undefined,
            hasSeriesRoom: (key) => this.#table.hasRoomFor(key),
          })
        : new Channels({ ...common, outbox, journal, events });
  }

  /** Call before the first request: other instances must know our sinks by then. */
  open(): Promise<void> {
    return this.#channels.open();
  }

  /** The first tick runs at once, to publish the counters and batches that were loaded from disk. */
  start(): void {
    const { intervalMs } = this.#parts.config;
    this.#timers.push(
      setInterval(() => void this.tick(intervalMs * UNHURRIED_SHARE), intervalMs),
      setInterval(() => {
        this.#isRemovedDue = true;
        void this.#work();
      }, REMOVED_INTERVAL_MS),
    );
    void this.tick();
  }

  /** Resolves once every earlier write has been collected. It waits for no sink. */
  tick(unhurriedMs = 0): Promise<void> {
    this.#hurryFromMs = performance.now() + unhurriedMs;
    this.#isTickDue = true;
    return this.#work();
  }

  scrape(scrapes: readonly Scrape[] = []): string {
    return this.#table.scrape(scrapes);
  }

  health(): PublicationHealth {
    return { ...this.#stats, ...this.#table.stats(), sinks: this.#channels.health() };
  }

  /** The events that a save needs in order to replace all that have been journaled. */
  stateEvents(): Buffer[] {
    return this.#channels.stateEvents();
  }

  /** Call after the last request. Resolves to whether every increment that a sink needs has left the store. */
  async stopCollecting(): Promise<boolean> {
    this.#stopTimers();
    // No scrape follows, and a pass over millions of counters takes seconds.
    this.#isAbandoned = !this.#channels.needsLastTicks;
    await this.#working;
    if (this.#isAbandoned) return true;
    for (let tick = 0; tick < MAX_LAST_TICKS; tick++) {
      this.#isRemovedDue = true;
      this.#hasLeftSome = false;
      await this.tick();
      if (!this.#hasLeftSome) return true;
    }
    return false;
  }

  #stopTimers(): void {
    for (const timer of this.#timers) clearInterval(timer);
  }

  /** Resolves once the sinks have everything, which may be never: `close` ends the wait. */
  flush(): Promise<void> {
    return this.#channels.flush();
  }

  /** Call after `flush`. Keeps what is undelivered in the outbox, and rejects if it cannot. */
  close(): Promise<void> {
    return this.#channels.close();
  }

  /** Call in place of `close` when the log is to keep what is uncollected or undelivered. */
  abandon(): Promise<void> {
    this.#stopTimers();
    this.#isAbandoned = true;
    return this.#channels.abandon();
  }

  /** Call after `abandon`. Takes what has been delivered out of the outbox. */
  trimOutbox(): Promise<void> {
    return this.#channels.trimOutbox();
  }

  /** Calls to the feed run one at a time, so that an older value never overwrites a newer one. */
  #work(): Promise<void> {
    return (this.#working ??= this.#workUntilIdle());
  }

  async #workUntilIdle(): Promise<void> {
    do {
      await this.#collectRemovedIfDue();
      if (this.#isTickDue) await this.#runTick();
    } while (this.#isTickDue || this.#isRemovedDue);
    this.#working = undefined;
  }

  async #runTick(): Promise<void> {
    const startMs = performance.now();
    this.#isTickDue = false;
    this.#table.retire();
    while (await this.#collectSome('collect')) await this.#collectRemovedIfDue();
    if (!this.#isAbandoned) this.#channels.tick();
    this.#stats.ticks++;
    this.#stats.lastTickDurationMs = performance.now() - startMs;
  }

  async #collectRemovedIfDue(): Promise<void> {
    if (!this.#isRemovedDue) return;
    while (await this.#collectSome('collectRemoved'));
    this.#isRemovedDue = false;
  }

  /** Collects one slice of changes. Resolves to whether more are left. */
  async #collectSome(pass: Pass): Promise<boolean> {
    let isDone = true;
    try {
      isDone = await this.#takeChanges(pass);
      if (isDone && pass === 'collect') this.#isFailing = false;
    } catch (error) {
      const isTick = pass === 'collect';
      if (isTick) this.#stats.tickFailures++;
      const level = isTick && !this.#isFailing ? 'error' : 'debug';
      this.#isFailing ||= isTick;
      this.#parts.logger[level]({ err: error }, 'could not collect changes');
    }
    const { journal } = this.#parts;
    if (!journal || isDone || this.#unshown.length >= MAX_UNSHOWN) await this.#show();
    if (isDone) return false;
    await (performance.now() < this.#hurryFromMs ? pause(PAUSE_MS) : yieldTurn());
    return true;
  }

  /** Resolves to whether the pass is over. */
  async #takeChanges(pass: Pass): Promise<boolean> {
    const { feed, journal, config } = this.#parts;
    if (this.#isAbandoned) return true;
    if (!journal || config.sinks.length === 0) return this.#distribute(await feed[pass]());
    if (!(await journal.makeRoom())) {
      this.#hasLeftSome = true;
      return true;
    }
    // Only the embedded engine has a journal, and its feed answers at once.
    return journal.betweenCuts(() => this.#distribute(feed[pass]() as Collected));
  }

  #distribute({ changes, crossings = [], isDone, isPartial }: Collected): boolean {
    const published: CounterChange[] = [];
    for (const change of changes) {
      const family = this.#rules.familyOf(change.key);
      if (family === undefined) continue;
      this.#unshown.push({ change, family });
      published.push(change);
    }
    this.#channels.add(published, crossings);
    if (isPartial) this.#hasLeftSome = true;
    return isDone;
  }

  /** A scrape must not show what a crash could take back. */
  async #show(): Promise<void> {
    if (this.#unshown.length === 0) return;
    await this.#parts.journal?.durable();
    for (const { change, family } of this.#unshown.splice(0)) this.#table.record(change, family);
  }
}
