import type { Address } from '../../../memory/arena.js';
import { readWords, writeWords } from '../../../memory/block.js';
import { wordsFor } from '../../../memory/bytes.js';
import type { Edit } from '../../../trie/edit.js';
import { type Hold, MAX_HOLDS_PER_KEY } from '../../holds.js';

/**
 * Floats before the entries, so that most writes need not go through those. No hold runs out before
 * `firstMs`. Sums of 32-bit halves are exact in floats, and cost no bigint for each hold.
 */
const Summary = { count: 0, firstMs: 1, lastMs: 2, up: 3, down: 5, isMixed: 7, size: 8 } as const;
const START = 2 * Summary.size;
/** `untilMs` is a float, and the amount's halves are a signed 64-bit integer. Scope and id follow, as ASCII. */
const Entry = { untilMs: 0, low: 2, high: 3, lengths: 4, names: 5 } as const;
const ID_LENGTH_BITS = 8;
const ID_LENGTH_MASK = 2 ** ID_LENGTH_BITS - 1;
const MAX_NAME_WORDS = 16;
/** The key's limit, and one more that is about to be refused. */
const MAX_WORDS = START + (MAX_HOLDS_PER_KEY + 1) * (Entry.names + 2 * MAX_NAME_WORDS + 1);

/** Even, so that each entry's float is aligned. */
function sizeOf(lengths: number): number {
  const nameWords = wordsFor(lengths >> ID_LENGTH_BITS) + wordsFor(lengths & ID_LENGTH_MASK);
  return (Entry.names + nameWords + 1) & ~1;
}

export interface ScopedHold extends Hold<bigint> {
  scope: string;
}

export interface HoldTotals {
  count: number;
  /** The sums of the positive amounts, and of the negative ones. */
  up: bigint;
  down: bigint;
  /** When the last one runs out, or -Infinity. */
  lastUntilMs: number;
}

/**
 * A working copy of the holds in a record's tail. They stay as words, since making a string and an
 * object for each would cost more than all the rest of a write. A scope is a text of up to 64
 * characters that divides a key's holds into groups, each with ids of its own.
 */
export class HoldTable {
  /** How many `load` left out. */
  ranOut = 0;
  private end = START;
  private readonly words = new Int32Array(MAX_WORDS);
  private readonly floats = new Float64Array(this.words.buffer);
  private readonly bigints = new BigInt64Array(this.words.buffer);
  private readonly bytes = Buffer.from(this.words.buffer);
  /** The summary of one scope. */
  private readonly partial = new Float64Array(Summary.size);
  private readonly probe = new Int32Array(2 * MAX_NAME_WORDS);

  get count(): number {
    return this.end === START ? 0 : this.floats[Summary.count];
  }

  /** What the holds take in a record. One word lets them start on an even one, where they are copied fastest. */
  get wordCount(): number {
    return this.end === START ? 0 : this.end + 1;
  }

  clear(): this {
    this.end = START;
    this.ranOut = 0;
    return this;
  }

  /** Reads `wordCount` words at `offset`. With `edit`, it leaves out the holds that have run out. */
  load(heap: Int32Array, record: Address, offset: number, wordCount: number, edit?: Edit): this {
    const { words, floats } = this.clear();
    if (wordCount === 0) return this;
    this.end = wordCount - 1;
    readWords(heap, record, offset + (offset & 1), words, this.end);
    if (edit === undefined || edit.isBefore(floats[Summary.firstMs])) return this;
    let kept = START;
    for (let at = START, size; at < this.end; at += size) {
      size = sizeOf(words[at + Entry.lengths]);
      if (!edit.isBefore(floats[(at + Entry.untilMs) >> 1])) this.ranOut++;
      else {
        if (kept < at) words.copyWithin(kept, at, at + size);
        kept += size;
      }
    }
    this.end = kept;
    this.summarize(floats);
    return this;
  }

  store(heap: Int32Array, record: Address, offset: number): void {
    writeWords(heap, record, offset + (offset & 1), this.words, this.end);
  }

  /** Takes a hold out, and gives it. */
  take(scope: string, id: string): Hold<bigint> | undefined {
    const { words, floats } = this;
    const lengths = this.setProbe(scope, id);
    const nameWords = wordsFor(scope.length) + wordsFor(id.length);
    for (let at = START; at < this.end; at += sizeOf(words[at + Entry.lengths])) {
      if (words[at + Entry.lengths] !== lengths || !this.matches(at, nameWords)) continue;
      const untilMs = floats[(at + Entry.untilMs) >> 1];
      const amount = this.bigints[(at + Entry.low) >> 1];
      this.tally(floats, at, -1);
      words.copyWithin(at, at + sizeOf(lengths), this.end);
      this.end -= sizeOf(lengths);
      if (untilMs === floats[Summary.lastMs]) this.summarize(floats);
      return { id, amount, untilMs };
    }
    return undefined;
  }

  /** The table must have no such hold, and no more than `MAX_HOLDS_PER_KEY`. */
  add(scope: string, { id, amount, untilMs }: Hold<bigint>): void {
    const { words, floats, probe, end: at } = this;
    if (at === START) this.summarize(floats);
    const lengths = this.setProbe(scope, id);
    if (at > START && !this.isIn(scope, wordsFor(scope.length), START)) floats[Summary.isMixed] = 1;
    const nameWords = wordsFor(scope.length) + wordsFor(id.length);
    floats[(at + Entry.untilMs) >> 1] = untilMs;
    this.bigints[(at + Entry.low) >> 1] = amount;
    words[at + Entry.lengths] = lengths;
    for (let i = 0; i < nameWords; i++) words[at + Entry.names + i] = probe[i];
    this.end += sizeOf(lengths);
    this.tally(floats, at, 1);
  }

  /** Of one scope, or of all. */
  totals(scope?: string): HoldTotals {
    let summary = this.floats;
    const isAll =
      this.end > START &&
      (scope === undefined ||
        (summary[Summary.isMixed] === 0 && this.isIn(scope, this.pack(scope, 0), START)));
    if (!isAll) this.summarize((summary = this.partial), scope);
    return {
      count: summary[Summary.count],
      up: joined(summary[Summary.up + 1], summary[Summary.up]),
      down: joined(summary[Summary.down + 1], summary[Summary.down]),
      lastUntilMs: summary[Summary.lastMs],
    };
  }

  /** Those of one scope, the first to run out first. The amounts are exact up to 2^53. */
  endsOf(scope: string): { amount: number; untilMs: number }[] {
    const { words } = this;
    const scopeWords = this.pack(scope, 0);
    const ends = [];
    for (let at = START; at < this.end; at += sizeOf(words[at + Entry.lengths])) {
      if (!this.isIn(scope, scopeWords, at)) continue;
      const amount = words[at + Entry.high] * 2 ** 32 + (words[at + Entry.low] >>> 0);
      ends.push({ amount, untilMs: this.floats[(at + Entry.untilMs) >> 1] });
    }
    return ends.sort((a, b) => a.untilMs - b.untilMs);
  }

  /** In the order in which they were opened or last renewed. */
  list(): ScopedHold[] {
    const { words, bytes } = this;
    const holds: ScopedHold[] = [];
    for (let at = START; at < this.end; at += sizeOf(words[at + Entry.lengths])) {
      const lengths = words[at + Entry.lengths];
      const scopeStart = (at + Entry.names) * Int32Array.BYTES_PER_ELEMENT;
      const scopeLength = lengths >> ID_LENGTH_BITS;
      const idStart = scopeStart + wordsFor(scopeLength) * Int32Array.BYTES_PER_ELEMENT;
      holds.push({
        scope: bytes.toString('latin1', scopeStart, scopeStart + scopeLength),
        id: bytes.toString('latin1', idStart, idStart + (lengths & ID_LENGTH_MASK)),
        amount: this.bigints[(at + Entry.low) >> 1],
        untilMs: this.floats[(at + Entry.untilMs) >> 1],
      });
    }
    return holds;
  }

  /** Leaves `isMixed` as it is while there are holds, which at worst costs a pass in `totals`. */
  private summarize(summary: Float64Array, scope?: string): void {
    const { words } = this;
    summary.fill(0, 0, this.end === START ? Summary.size : Summary.isMixed);
    summary[Summary.firstMs] = Infinity;
    summary[Summary.lastMs] = -Infinity;
    const scopeWords = scope === undefined ? 0 : this.pack(scope, 0);
    for (let at = START; at < this.end; at += sizeOf(words[at + Entry.lengths])) {
      if (scope === undefined || this.isIn(scope, scopeWords, at)) this.tally(summary, at, 1);
    }
  }

  private tally(summary: Float64Array, at: number, sign: 1 | -1): void {
    const high = this.words[at + Entry.high];
    const sum = high < 0 ? Summary.down : Summary.up;
    summary[Summary.count] += sign;
    summary[sum] += sign * (this.words[at + Entry.low] >>> 0);
    summary[sum + 1] += sign * high;
    const untilMs = this.floats[(at + Entry.untilMs) >> 1];
    if (untilMs < summary[Summary.firstMs]) summary[Summary.firstMs] = untilMs;
    if (untilMs > summary[Summary.lastMs]) summary[Summary.lastMs] = untilMs;
  }

  /** Gives the entry's `lengths`. */
  private setProbe(scope: string, id: string): number {
    this.pack(id, this.pack(scope, 0));
    return (scope.length << ID_LENGTH_BITS) | id.length;
  }

  /** Gives the word after the text. */
  private pack(text: string, first: number): number {
    const { probe } = this;
    for (let i = 0; i < text.length; i++) {
      const bits = text.charCodeAt(i) << (8 * (i & 3));
      probe[first + (i >> 2)] = (i & 3) === 0 ? bits : probe[first + (i >> 2)] | bits;
    }
    return first + wordsFor(text.length);
  }

  /** The probe holds `scope`. */
  private isIn(scope: string, scopeWords: number, at: number): boolean {
    const length = this.words[at + Entry.lengths] >> ID_LENGTH_BITS;
    return length === scope.length && this.matches(at, scopeWords);
  }

  /** From the end, where ids that are numbered differ. */
  private matches(at: number, wordCount: number): boolean {
    let i = wordCount - 1;
    while (i >= 0 && this.words[at + Entry.names + i] === this.probe[i]) i--;
    return i < 0;
  }
}

function joined(high: number, low: number): bigint {
  if (high === 0) return low === 0 ? 0n : BigInt(low);
  return (BigInt(high) << 32n) + BigInt(low);
}
