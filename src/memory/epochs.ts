import { type Address, type Arena, NONE } from './arena.js';
import { Block } from './block.js';

const UNPINNED = 0;
/** Epochs go up in twos, which leaves the low bit to say "pinned". They may wrap. */
const EPOCH_STEP = 2;
const PINNED = 1;

/**
 * A bag is a list of the blocks that one thread retired in one epoch. Say that the thread is pinned
 * at epoch `e`. The global epoch may already be `e + 1`, and a reader pinned there may hold the
 * block. So the block is safe to free at `e + 3`.
 */
const SAFE_AGE = 3;
/**
 * While a thread is pinned at `e`, others are pinned between `e - 1` and `e + 1`. So of eight bags,
 * those aged 3 to 6 are safe to empty. No thread pushes on them, so popping them cannot meet the
 * ABA problem.
 */
const BAGS = 8;
const OLDEST_AGE = BAGS - 2;

/** After the epoch has advanced this many times, every bag has been safe at least once. */
export const ADVANCES_TO_FREE_ALL = SAFE_AGE + 1;

/**
 * Epoch-based reclamation. A thread pins itself around each operation; a retired block is freed
 * once every thread that might have seen it has unpinned. Any thread can empty any thread's bags,
 * so neither an idle thread nor a dead one holds memory back.
 */
export class Epochs {
  private readonly words: Int32Array;
  private readonly current: Address;
  private readonly pins: readonly Address[];
  private readonly bagRows: readonly Address[];
  private readonly ownPin: Address;
  private readonly ownBags: Address;
  private readonly free: (block: Address) => void;
  private pinnedAt = 0;

  constructor(arena: Arena, free: (block: Address) => void) {
    this.words = arena.words;
    this.current = arena.carve(1);
    this.pins = arena.carvePerThread(1);
    this.bagRows = arena.carvePerThread(BAGS);
    this.ownPin = this.pins[arena.thread];
    this.ownBags = this.bagRows[arena.thread];
    this.free = free;
  }

  pin(): void {
    const { words } = this;
    let epoch = this.pinnedAt;
    for (;;) {
      Atomics.store(words, this.ownPin, epoch | PINNED);
      // The pin counts only if the epoch is still the same now that others can see it.
      const latest = Atomics.load(words, this.current);
      if (latest === epoch) break;
      epoch = latest;
    }
    if (epoch === this.pinnedAt) return;
    this.pinnedAt = epoch;
    this.emptySafeBags(this.ownBags);
  }

  unpin(): void {
    Atomics.store(this.words, this.ownPin, UNPINNED);
  }

  /** The caller is pinned, and has made the block unreachable. */
  retire(block: Address): void {
    const bag = this.bagAged(this.ownBags, 0);
    this.words[block + Block.link] = this.words[bag];
    this.words[bag] = block;
  }

  /** Moves the epoch on, unless a thread is still pinned at an earlier one. */
  advance(): boolean {
    const epoch = Atomics.load(this.words, this.current);
    for (const pin of this.pins) {
      const state = Atomics.load(this.words, pin);
      if (state === UNPINNED || state === (epoch | PINNED)) continue;
      return Atomics.load(this.words, this.current) !== epoch;
    }
    Atomics.compareExchange(this.words, this.current, epoch, epoch + EPOCH_STEP);
    return true;
  }

  /** Frees what is safe in every thread's bags. The caller is not pinned. */
  collect(): void {
    this.pin();
    for (const bags of this.bagRows) this.emptySafeBags(bags);
    this.unpin();
  }

  epoch(): number {
    return Atomics.load(this.words, this.current);
  }

  /** Whether `thread` is what keeps the epoch from advancing. */
  isHeldBackBy(thread: number): boolean {
    const state = Atomics.load(this.words, this.pins[thread]);
    return state !== UNPINNED && state !== (this.epoch() | PINNED);
  }

  /** Clears another thread's pin. Call only once that thread's exit is confirmed. */
  unpinDead(thread: number): void {
    Atomics.store(this.words, this.pins[thread], UNPINNED);
  }

  /** The top of every bag, for the audit. */
  lists(): Address[] {
    return this.bagRows.flatMap((row) => [...this.words.subarray(row, row + BAGS)]);
  }

  private bagAged(bags: Address, age: number): Address {
    return bags + (((this.pinnedAt >> 1) - age) & (BAGS - 1));
  }

  private emptySafeBags(bags: Address): void {
    const { words } = this;
    for (let age = SAFE_AGE; age <= OLDEST_AGE; age++) {
      const bag = this.bagAged(bags, age);
      // One block at a time: a thread that dies here takes only that block with it.
      for (let block = words[bag]; block !== NONE; block = words[bag]) {
        const below = words[block + Block.link];
        if (Atomics.compareExchange(words, bag, block, below) === block) this.free(block);
      }
    }
  }
}
