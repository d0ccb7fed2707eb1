import { type Address, type Arena, NONE } from './arena.js';

const GRANULE_WORDS = 2;
const GRANULES_PER_CELL = 32;
const ALL_TAKEN = -1;

/** No record can use a smaller hole, so one is added to the extent that is claimed before it. */
export const MIN_EXTENT_WORDS = 8;

/** How far one call of `claimExact` looks. */
const EXACT_SEARCH_GRANULES = 256;

/** A search starts a new lap only after claiming this share of the range it has covered. */
const MIN_CLAIMED_SHARE = 1 / 32;
const MIN_LAP_GRANULES = 2 ** 15;

function lowestBit(bits: number): number {
  return 31 - Math.clz32(bits & -bits);
}

/** The bits of `from`'s cell that stand for the granules from `from` up to `to`. */
function maskOf(from: number, to: number): number {
  const count = Math.min(to - from, GRANULES_PER_CELL - (from & 31));
  return (ALL_TAKEN >>> (GRANULES_PER_CELL - count)) << (from & 31);
}

function startOfNextCell(granule: number): number {
  return (granule | 31) + 1;
}

/** One thread's position in its search for one kind of hole, in granules of 8 bytes. */
export class Search {
  readonly home: number;
  readonly end: number;
  cursor: number;
  lapEnd: number;
  claimedInLap = 0;

  constructor(home: number, end: number) {
    this.end = end;
    this.home = this.cursor = home;
    this.lapEnd = home + MIN_LAP_GRANULES;
  }

  /** A lap goes past the furthest point so far only while the holes behind that point are scarce. */
  get isLapDone(): boolean {
    const covered = this.cursor - this.home;
    return this.cursor >= this.lapEnd && this.claimedInLap >= covered * MIN_CLAIMED_SHARE;
  }

  get furthest(): number {
    return Math.max(this.lapEnd, this.cursor);
  }

  startOver(from: number): void {
    this.lapEnd = this.furthest;
    this.cursor = from;
    this.claimedInLap = 0;
  }
}

/**
 * A bitmap with one bit for each granule (8 bytes) of the heap, set if it is taken. Neighbouring
 * holes merge by themselves, and without pointers there is no ABA problem. Searches go round in
 * laps that grow only as needed, which keeps resident memory close to what is in use.
 */
export class FreeMap {
  readonly start: Address;
  readonly capacityWords: number;
  /** The length of the extent that `claim` last returned. */
  claimedWords = 0;
  private readonly words: Int32Array;
  private readonly cells: Address;
  private readonly granules: number;

  /** Takes all that is left of the arena. */
  constructor(arena: Arena) {
    const wordsPerCell = GRANULES_PER_CELL * GRANULE_WORDS;
    this.words = arena.words;
    this.cells = arena.carve(Math.ceil(arena.uncarvedWords / (wordsPerCell + 1)));
    this.granules = Math.floor(arena.uncarvedWords / wordsPerCell) * GRANULES_PER_CELL;
    this.capacityWords = this.granules * GRANULE_WORDS;
    this.start = arena.carve(this.capacityWords);
  }

  /** A search that starts `share` of the way up the heap, and keeps out of its top `offLimitsWords`. */
  newSearch(share: number, offLimitsWords = 0): Search {
    const end = this.granules - Math.floor(offLimitsWords / GRANULE_WORDS);
    return new Search(Math.floor(this.granules * share), end);
  }

  /**
   * Takes up to about `wantedWords` from the next hole of at least `leastWords`. Gives up after
   * passing `maxSkips` smaller holes, or the whole heap.
   */
  claim(search: Search, leastWords: number, wantedWords: number, maxSkips: number): Address {
    const least = (leastWords + 1) >>> 1;
    const wanted = (wantedWords + 1) >>> 1;
    const enough = wanted + MIN_EXTENT_WORDS / GRANULE_WORDS;
    for (let skips = 0, lapFrom = Infinity; skips <= maxSkips;) {
      if (search.cursor >= search.end || search.isLapDone) {
        if (lapFrom === 0) return NONE;
        lapFrom = lapFrom === search.home ? 0 : search.home;
        search.startOver(lapFrom);
      }
      const stop = Math.min(search.cursor < search.lapEnd ? search.lapEnd : Infinity, search.end);
      const from = this.nextFree(search.cursor, stop);
      search.cursor = from;
      if (from === stop) continue;

      const hole = this.nextTaken(from, Math.min(from + enough, search.end)) - from;
      const length = hole < enough ? hole : wanted;
      search.cursor = from + Math.max(length, 1);
      if (length < least) skips++;
      else if (this.take(from, from + length)) {
        search.claimedInLap += length;
        this.claimedWords = length * GRANULE_WORDS;
        return this.start + from * GRANULE_WORDS;
      }
    }
    return NONE;
  }

  /**
   * Takes exactly `wordCount` words from the smallest of the next `maxHoles` holes that holds them
   * and leaves no useless remainder. Slower than `claim`, but it wastes nothing.
   */
  claimBestFit(search: Search, wordCount: number, maxHoles: number): Address {
    const wanted = wordCount / GRANULE_WORDS;
    const enough = wanted + MIN_EXTENT_WORDS / GRANULE_WORDS;
    let best = 0;
    let bestLength = Infinity;
    for (let holes = 0, passed = 0; holes < maxHoles && passed < search.end; holes++) {
      const start = search.cursor < search.end ? search.cursor : 0;
      const from = this.nextFree(start, search.end);
      search.cursor = this.nextTaken(from, search.end);
      passed += search.cursor - start;
      const length = search.cursor - from;
      if (length >= bestLength || (length !== wanted && length < enough)) continue;
      best = from;
      bestLength = length;
      if (length === wanted) break;
    }
    if (bestLength === Infinity || !this.take(best, best + wanted)) return NONE;
    return this.start + best * GRANULE_WORDS;
  }

  /**
   * Takes a hole of exactly `wordCount` words, if there is one just ahead. The search starts over
   * once it has got as far as `leader` ever did.
   */
  claimExact(search: Search, wordCount: number, leader: Search): Address {
    if (search.cursor >= Math.min(leader.furthest, search.end)) search.cursor = search.home;
    const stop = Math.min(search.cursor + EXACT_SEARCH_GRANULES, search.end);
    while (search.cursor < stop) {
      const from = this.nextFree(search.cursor, stop);
      const to = (search.cursor = this.nextTaken(from, stop));
      const isExact = to < stop && (to - from) * GRANULE_WORDS === wordCount;
      if (isExact && this.take(from, to)) return this.start + from * GRANULE_WORDS;
    }
    return NONE;
  }

  release(extent: Address, wordCount: number): void {
    const from = (extent - this.start) >> 1;
    this.clear(from, from + (wordCount >> 1));
  }

  isTaken(address: Address): boolean {
    const granule = (address - this.start) >> 1;
    return (this.words[this.cells + (granule >> 5)] & (1 << granule)) !== 0;
  }

  takenWords(): number {
    let taken = 0;
    for (let at = this.nextTaken(0, this.granules); at < this.granules;) {
      const end = this.nextFree(at, this.granules);
      taken += end - at;
      at = this.nextTaken(end, this.granules);
    }
    return taken * GRANULE_WORDS;
  }

  private nextFree(from: number, stop: number): number {
    return this.nextBit(from, stop, ALL_TAKEN);
  }

  private nextTaken(from: number, stop: number): number {
    return this.nextBit(from, stop, 0);
  }

  // Plain reads: what they find is only a hint, and `take` decides.
  private nextBit(from: number, stop: number, flip: number): number {
    for (let at = from; at < stop; at = startOfNextCell(at)) {
      const bits = (this.words[this.cells + (at >> 5)] ^ flip) >>> (at & 31);
      if (bits !== 0) return Math.min(stop, at + lowestBit(bits));
    }
    return stop;
  }

  private take(from: number, to: number): boolean {
    for (let at = from; at < to;) {
      const cell = this.cells + (at >> 5);
      const mask = maskOf(at, to);
      const seen = this.words[cell];
      if ((seen & mask) !== 0) {
        this.clear(from, at);
        return false;
      }
      if (Atomics.compareExchange(this.words, cell, seen, seen | mask) === seen) {
        at = startOfNextCell(at);
      }
    }
    return true;
  }

  private clear(from: number, to: number): void {
    for (let at = from; at < to; at = startOfNextCell(at)) {
      Atomics.and(this.words, this.cells + (at >> 5), ~maskOf(at, to));
    }
  }
}
