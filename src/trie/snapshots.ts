import { randomInt } from 'node:crypto';
import type { Address, Arena } from '../memory/arena.js';
import type { Clock } from './clock.js';

/** How many anyone may take. */
export const MAX_SNAPSHOTS = 1024;
/**
 * Further slots are kept for backups, apart for each rank. When memory runs short, the lower slots'
 * snapshots are dropped first. So a backup yields to nothing of a lower rank.
 */
const SLOTS = {
  common: { from: 0, to: MAX_SNAPSHOTS },
  scoped: { from: MAX_SNAPSHOTS, to: MAX_SNAPSHOTS + 32 },
  read: { from: MAX_SNAPSHOTS + 32, to: MAX_SNAPSHOTS + 48 },
  write: { from: MAX_SNAPSHOTS + 48, to: MAX_SNAPSHOTS + 64 },
} as const;
const SLOT_COUNT = SLOTS.write.to;
const KEPT_SLOTS_PER_HOLDER = 4;
/** One more slot is the write log's. No caller can take it, and it is never dropped for memory. */
const CUT_SLOT = SLOT_COUNT;
export const MAX_OPEN_STAMPS = SLOT_COUNT + 1;

/** Stamps wrap. That is safe because no snapshot is kept until it is half a turn old. */
const STAMP_MASK = 2 ** 30 - 1;
const MAX_SNAPSHOT_AGE = 2 ** 28;

export function isEarlier(stamp: number, than: number): boolean {
  return (stamp - than) << 2 < 0;
}

// A slot is FREE; or claimed by a thread that is filling in its details; or proposed, which is
// negative and unique to one attempt; or open, holding a stamp.
const FREE = 0;
const OPEN = 2 ** 30;
const claimedBy = (thread: number): number => thread + 1;
const proposedBy = (thread: number, attempt: number): number => (1 << 31) | (attempt << 8) | thread;

const Details = { token: 0, takenAtMs: 1, expiresAtMs: 2, holder: 3, size: 4 } as const;
const MAX_TOKEN = 2 ** 41;
const MAX_ATTEMPTS = 100;

/** Who takes a snapshot for a backup. */
export interface Backup {
  readonly rank: Exclude<keyof typeof SLOTS, 'common'>;
  /** Tells apart those of one rank. */
  readonly holder: number;
}

export interface Snapshot {
  /** Hard to guess, and never the same for two snapshots in one slot. */
  readonly id: number;
  /** It sees the writes that have this stamp or an earlier one. */
  readonly stamp: number;
  readonly takenAtMs: number;
}

/**
 * The open snapshots, and the counter that stamps writes. Taking a snapshot only moves the counter
 * on; writers then keep the versions that an open snapshot can see.
 */
export class Snapshots {
  private readonly arena: Arena;
  private readonly words: Int32Array;
  private readonly now: Clock;
  private readonly counter: Address;
  private readonly slots: Address;
  private readonly details: number;
  private attempts = randomInt(2 ** 23);
  /** The stamps that were open when the counter last read `scannedAt`, oldest first. */
  private open: number[] = [];
  private scannedAt = 0;
  /** Of the latest `openStamps`. */
  isOnlyCutOpen = false;

  constructor(arena: Arena, now: Clock) {
    this.arena = arena;
    this.words = arena.words;
    this.now = now;
    this.counter = arena.carve(1);
    this.slots = arena.carve(MAX_OPEN_STAMPS);
    this.details = arena.carve(SLOT_COUNT * Details.size * 2) >> 1;
  }

  currentStamp(): number {
    return Atomics.load(this.words, this.counter) & STAMP_MASK;
  }

  /** The open stamps, oldest first: every one earlier than a write stamped before this call. */
  openStamps(): readonly number[] {
    const counter = Atomics.load(this.words, this.counter);
    if (counter === this.scannedAt) return this.open;
    const open: number[] = [];
    let state = FREE;
    for (let slot = 0; slot <= CUT_SLOT; slot++) {
      state = this.words[this.slots + slot];
      if (state < 0) state = this.stampProposal(slot, state);
      if (state >= OPEN) open.push(state & STAMP_MASK);
    }
    this.scannedAt = counter;
    this.isOnlyCutOpen = state >= OPEN && open.length === 1;
    return (this.open = open.sort((a, b) => (isEarlier(a, b) ? -1 : 1)));
  }

  /** `undefined` when too many are open. */
  take(ttlMs: number, backup?: Backup): Snapshot | undefined {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const slot = (backup && this.claimKeptSlot(backup)) ?? this.claimSlot(SLOTS.common);
      if (slot === undefined) return undefined;
      const token = randomInt(MAX_TOKEN);
      const takenAtMs = this.now();
      this.setDetail(slot, Details.token, token);
      this.setDetail(slot, Details.takenAtMs, takenAtMs);
      this.setDetail(slot, Details.expiresAtMs, takenAtMs + ttlMs);
      const proposal = proposedBy(this.arena.thread, this.attempts++);
      Atomics.store(this.words, this.slots + slot, proposal);
      this.stampProposal(slot, proposal);

      // Expiry is judged at `takenAtMs`, so the stamp has to be from that same millisecond.
      const snapshot = this.lookUp(token * SLOT_COUNT + slot);
      if (snapshot === undefined) continue;
      if (this.now() === takenAtMs) return snapshot;
      this.release(snapshot);
    }
    return undefined;
  }

  /** Opens the write log's snapshot, and gives its stamp. For one thread only. */
  takeCut(): number {
    const proposal = proposedBy(this.arena.thread, this.attempts++);
    Atomics.store(this.words, this.slots + CUT_SLOT, proposal);
    return this.stampProposal(CUT_SLOT, proposal) & STAMP_MASK;
  }

  releaseCut(stamp: number): void {
    this.close(CUT_SLOT, OPEN | stamp);
  }

  isCutOpen(): boolean {
    return Atomics.load(this.words, this.slots + CUT_SLOT) !== FREE;
  }

  /** `undefined` once it has expired, or was released or dropped. */
  find(id: number): Snapshot | undefined {
    const snapshot = this.lookUp(id);
    if (snapshot === undefined) return undefined;
    return this.now() < this.detail(id % SLOT_COUNT, Details.expiresAtMs) ? snapshot : undefined;
  }

  /** Ask after reading: a snapshot that is still open has lost no version meanwhile. */
  isOpen({ id, stamp }: Snapshot): boolean {
    return Atomics.load(this.words, this.slots + (id % SLOT_COUNT)) === (OPEN | stamp);
  }

  release({ id, stamp }: Snapshot): boolean {
    return this.close(id % SLOT_COUNT, OPEN | stamp);
  }

  releaseExpired(): void {
    const nowMs = this.now();
    for (let slot = 0; slot < SLOT_COUNT; slot++) {
      if (this.words[this.slots + slot] < OPEN) continue;
      const state = Atomics.load(this.words, this.slots + slot);
      if (state < OPEN) continue;
      const age = (this.currentStamp() - state) & STAMP_MASK;
      const isOver = nowMs >= this.detail(slot, Details.expiresAtMs) || age > MAX_SNAPSHOT_AGE;
      if (isOver) this.close(slot, state);
    }
  }

  /** Of the lowest rank that has any. Returns whether there was one to drop. */
  dropOldest(): boolean {
    const open = this.openStamps();
    for (const { from, to } of Object.values(SLOTS)) {
      const states = this.words.subarray(this.slots + from, this.slots + to);
      for (const stamp of open) {
        const index = states.indexOf(OPEN | stamp);
        if (index < 0) continue;
        if (!this.close(from + index, OPEN | stamp)) this.tick();
        return true;
      }
    }
    // A thread that closed one may not have moved the counter on yet.
    const cut = Atomics.load(this.words, this.slots + CUT_SLOT);
    const wasAnyOpen = open.some((stamp) => (OPEN | stamp) !== cut);
    if (wasAnyOpen) this.tick();
    return wasAnyOpen;
  }

  /** Only for a thread whose exit is confirmed. */
  recoverFrom(thread: number): void {
    for (let slot = 0; slot < SLOT_COUNT; slot++) {
      if (this.words[this.slots + slot] === claimedBy(thread)) this.close(slot, claimedBy(thread));
    }
    this.tick();
    this.openStamps();
  }

  private lookUp(id: number): Snapshot | undefined {
    const slot = id % SLOT_COUNT;
    const state = Atomics.load(this.words, this.slots + slot);
    if (state < OPEN) return undefined;
    const token = this.detail(slot, Details.token);
    const takenAtMs = this.detail(slot, Details.takenAtMs);
    const snapshot = { id, stamp: state & STAMP_MASK, takenAtMs };
    return token * SLOT_COUNT + slot === id && this.isOpen(snapshot) ? snapshot : undefined;
  }

  /** It claims before it counts, so two threads cannot both take a holder's last slot. */
  private claimKeptSlot({ rank, holder }: Backup): number | undefined {
    const slot = this.claimSlot(SLOTS[rank]);
    if (slot === undefined) return undefined;
    this.setDetail(slot, Details.holder, holder);
    // The same state again, so that whoever loads it sees the holder too.
    Atomics.store(this.words, this.slots + slot, claimedBy(this.arena.thread));
    let held = 0;
    for (let other = SLOTS[rank].from; other < SLOTS[rank].to; other++) {
      const isTaken = Atomics.load(this.words, this.slots + other) !== FREE;
      if (isTaken && this.detail(other, Details.holder) === holder) held++;
    }
    if (held <= KEPT_SLOTS_PER_HOLDER) return slot;
    Atomics.store(this.words, this.slots + slot, FREE);
    return undefined;
  }

  private claimSlot({ from, to }: { from: number; to: number }): number | undefined {
    const claim = claimedBy(this.arena.thread);
    for (let slot = from; slot < to; slot++) {
      const at = this.slots + slot;
      if (this.words[at] !== FREE) continue;
      if (Atomics.compareExchange(this.words, at, FREE, claim) === FREE) return slot;
    }
    return undefined;
  }

  /**
   * The taker may have moved the counter and not yet written its stamp down. A writer that went on
   * regardless would drop a version it needs, so whoever meets a proposal stamps it.
   */
  private stampProposal(slot: number, proposal: number): number {
    const state = OPEN | this.tick();
    const seen = Atomics.compareExchange(this.words, this.slots + slot, proposal, state);
    return seen === proposal ? state : seen;
  }

  private close(slot: number, state: number): boolean {
    if (Atomics.compareExchange(this.words, this.slots + slot, state, FREE) !== state) return false;
    this.tick();
    return true;
  }

  /** Moves the counter on, which also makes every thread scan the slots again. */
  private tick(): number {
    return Atomics.add(this.words, this.counter, 1) & STAMP_MASK;
  }

  private detail(slot: number, field: number): number {
    return this.arena.floats[this.details + slot * Details.size + field];
  }

  private setDetail(slot: number, field: number, value: number): void {
    this.arena.floats[this.details + slot * Details.size + field] = value;
  }
}
