import { WORD_BYTES } from '../../../memory/arena.js';
import { Key } from '../../../trie/key.js';
import { IndexState, type KeyIndex } from '../../../trie/ordered/key-index.js';
import { Merger } from '../../../trie/ordered/merger.js';
import type { MemoryPressure } from '../eviction/memory-pressure.js';
import type { SharedState } from '../state/shared-state.js';
import type { Space } from '../state/space.js';

/** A step writes its pages before those that they replace are freed, so it needs this much room. */
const STEP = { share: 1 / 256, maxBytes: 256 * 1024 } as const;
/** The steps of one epoch replace about this share of the heap at most. The reserve holds several such. */
const EPOCH_SHARE = 1 / 128;
/** The index goes while this share of the heap is still free, so that writers seldom have to wait for it. */
const MARGIN_SHARE = 1 / 64;
const ESTIMATED_BYTES_PER_KEY = 16;
/** An index that was given up is not built again for this long. */
const REST_MS = 1000;
/** So many idle turns without a new page mean that keys have stopped coming. */
const QUIET_TURNS = 5;
/** Dead keys are dropped once they are this share of the live ones, and at least so many. */
const PURGE = { share: 1 / 2, minKeys: 512 } as const;
/** Leases and snapshots keep keys that do not count as live. Those are looked at again after this long. */
const KEPT_KEYS_MS = 30_000;

/** Decides when the index of one key space is built, purged and given up. It runs on the supervisor. */
export class Indexer {
  readonly merger: Merger;
  private readonly state: SharedState;
  private readonly pressure: MemoryPressure;
  private readonly space: Space;
  private readonly index: KeyIndex;
  private readonly stepBytes: number;
  /** Other threads may have an indexer too, which must leave the index alone. */
  private hasRun = false;
  private isOn = false;
  private isPurging = false;
  private idleTurns = 0;
  private restsUntilMs = 0;
  /** The most that the index has taken, since it was last ready. */
  private peakBytes = 0;
  private steps = { epoch: 0, bytes: 0 };
  private kept = { keys: 0, untilMs: 0 };

  constructor(state: SharedState, pressure: MemoryPressure, space: Space, index: KeyIndex) {
    this.state = state;
    this.pressure = pressure;
    this.space = space;
    this.index = index;
    this.merger = new Merger(index, space.map.trie, new Key(state.hasher));
    this.stepBytes = Math.min(state.heap.capacityBytes * STEP.share, STEP.maxBytes);
  }

  /** Works until `isTimeUp`, and returns whether there is more to do. */
  run(isTimeUp: () => boolean): boolean {
    const { index, merger } = this;
    if (!index.isWanted) return false;
    this.hasRun = true;
    if (index.hasWaitingPages()) this.idleTurns = 0;
    if (index.state === IndexState.off && !this.begin()) return false;
    while (this.makeRoom()) {
      if (this.isHeldBack())
        return merger.isMerging || index.state === IndexState.building || index.hasWaitingPages();
      if (index.state === IndexState.ready && !merger.isMerging) this.considerPurge();
      if (!merger.step(this.stepBytes, this.idleTurns >= QUIET_TURNS)) break;
      this.steps.bytes += this.stepBytes;
      if (isTimeUp()) return true;
    }
    this.idleTurns++;
    return false;
  }

  /** Frees what an index that is off still holds. */
  freeIfOff(): void {
    const { index, merger } = this;
    if (!this.hasRun || index.state !== IndexState.off) return;
    if (this.isOn) this.restsUntilMs = this.state.realNow() + REST_MS;
    // A writer that was slow to see it off may add a page later.
    if (this.isOn || index.hasWaitingPages()) merger.free();
    this.isOn = this.isPurging = false;
  }

  private begin(): boolean {
    this.freeIfOff();
    const bytes = Math.max(this.space.size() * ESTIMATED_BYTES_PER_KEY, 2 * this.peakBytes);
    if (this.state.realNow() < this.restsUntilMs || !this.fits(bytes + this.stepBytes))
      return false;
    this.merger.begin();
    return (this.isOn = true);
  }

  /** Entries are evicted for the index, but it never takes the room of a key that cannot be. */
  private makeRoom(): boolean {
    const { index, stepBytes } = this;
    const held = index.account.liveBytes();
    this.peakBytes = index.state === IndexState.ready ? 0 : Math.max(this.peakBytes, held);
    if (!this.fits(0)) index.turnOff();
    const failure =
      index.state !== IndexState.off &&
      this.pressure.run(() => this.state.budget.admit(stepBytes / WORD_BYTES));
    this.freeIfOff();
    return failure === undefined && this.isOn;
  }

  /** Replaced pages are not freed while a stalled thread holds the epoch, and would fill the reserve. */
  private isHeldBack(): boolean {
    const { epochs, capacityBytes } = this.state.heap;
    const isAtLimit = this.steps.bytes >= capacityBytes * EPOCH_SHARE;
    if (isAtLimit && epochs.epoch() === this.steps.epoch && !epochs.advance()) return true;
    const epoch = epochs.epoch();
    if (epoch !== this.steps.epoch) this.steps = { epoch, bytes: 0 };
    return false;
  }

  private fits(bytes: number): boolean {
    const marginBytes = this.state.heap.capacityBytes * MARGIN_SHARE;
    return this.pressure.reclaimer.shortfallWithoutCache(bytes + marginBytes) <= 0;
  }

  private considerPurge(): void {
    const { index, merger, space } = this;
    const nowMs = this.state.realNow();
    const surplus = merger.keyCount - space.size();
    if (this.isPurging) this.kept = { keys: Math.max(0, surplus), untilMs: nowMs + KEPT_KEYS_MS };
    const deadKeys = surplus - (nowMs < this.kept.untilMs ? this.kept.keys : 0);
    // A purge is also due once queries have wasted as many look-ups as it takes.
    this.isPurging =
      deadKeys > PURGE.minKeys + space.size() * PURGE.share ||
      index.deadKeysSeen > PURGE.minKeys + merger.keyCount;
    if (!this.isPurging) return;
    index.countDeadKeys(-index.deadKeysSeen);
    merger.purge();
  }
}
