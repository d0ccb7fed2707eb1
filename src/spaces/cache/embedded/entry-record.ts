import { type Address, type Arena, NONE } from '../../../memory/arena.js';
import { readBytes, wordsFor, writeBytes } from '../../../memory/bytes.js';
import type { Edit } from '../../../trie/edit.js';
import { flagsOf, Leaf, tailOffset } from '../../../trie/leaf.js';
import { HEADER_CODE_MASK, headerBytes, type PackedContent } from './entry-content.js';
import {
  createRecord,
  expiresAtMs,
  FIRST_OWN_FLAG,
  HOLDS_NO_VALUE,
  holdsValue,
} from '../../../store/embedded/records/record.js';
import { formatSerial } from '../../../store/embedded/records/serials.js';

export const Entry = {
  /** Signed 64-bit. */
  etag: Leaf.fields,
  tailBytes: Leaf.fields + 2,
  /** The eviction policy's statistics, and the one word of any record that changes in place. */
  usage: Leaf.fields + 3,
  end: Leaf.fields + 4,
} as const;

/** Only an entry with a stale period or a lease pays for these. The times are floats. */
const LongEntry = {
  freshUntilMs: Entry.end,
  staleUntilMs: Entry.end + 2,
  leaseUntilMs: Entry.end + 4,
  /** Signed 64-bit. */
  leaseId: Entry.end + 6,
  leaseHolder: Entry.end + 8,
  end: Entry.end + 10,
} as const;

const IS_LONG = FIRST_OWN_FLAG;
const IS_LEASED = FIRST_OWN_FLAG << 1;
const HEADER_CODE_SHIFT = Math.log2(FIRST_OWN_FLAG) + 2;

export interface StoredValue {
  content: PackedContent;
  etag: bigint;
  freshUntilMs: number;
  /** Never before `freshUntilMs`. */
  staleUntilMs: number;
}

export interface Lease {
  id: bigint;
  untilMs: number;
  /** The generation of the thread that is computing, or EXTERNAL_HOLDER. */
  holder: number;
}

/** Reads and writes the records of the cache. A record has a value, a lease, or both; or "not found". */
export class EntryRecords {
  private readonly arena: Arena;
  private readonly words: Int32Array;

  constructor(arena: Arena) {
    this.arena = arena;
    this.words = arena.words;
  }

  wordsNeeded(edit: Edit, value?: StoredValue): number {
    return LongEntry.end + edit.key.wordCount + wordsFor(value?.content.tail.length ?? 0);
  }

  create(edit: Edit, value: StoredValue | undefined, lease?: Lease): Address {
    const { words, floats, bigints } = this.arena;
    const isLong = lease !== undefined || value?.staleUntilMs !== value?.freshUntilMs;
    const tailBytes = value?.content.tail.length ?? 0;
    const valueFlags = value ? value.content.headerCode << HEADER_CODE_SHIFT : HOLDS_NO_VALUE;
    const flags = valueFlags | (isLong ? IS_LONG : 0) | (lease ? IS_LEASED : 0);
    const fixedWords = isLong ? LongEntry.end : Entry.end;
    const staleUntilMs = value?.staleUntilMs ?? -Infinity;
    const leaseUntilMs = lease?.untilMs ?? -Infinity;
    const expiryMs = Math.max(staleUntilMs, leaseUntilMs);
    const record = createRecord(edit, flags, fixedWords, wordsFor(tailBytes), expiryMs);

    bigints[(record + Entry.etag) >> 1] = value?.etag ?? 0n;
    words[record + Entry.tailBytes] = tailBytes;
    if (isLong) {
      floats[(record + LongEntry.freshUntilMs) >> 1] = value?.freshUntilMs ?? -Infinity;
      floats[(record + LongEntry.staleUntilMs) >> 1] = staleUntilMs;
      floats[(record + LongEntry.leaseUntilMs) >> 1] = leaseUntilMs;
      bigints[(record + LongEntry.leaseId) >> 1] = lease?.id ?? 0n;
      words[record + LongEntry.leaseHolder] = lease?.holder ?? 0;
    }
    if (value) writeBytes(words, record, tailOffset(words, record), value.content.tail);
    return record;
  }

  /** With neither a value nor a lease, it says that a loader's origin has no such value. */
  createNotFound(edit: Edit, untilMs: number): Address {
    return createRecord(edit, HOLDS_NO_VALUE, Entry.end, 0, untilMs);
  }

  notFoundUntilMs(record: Address): number {
    const isNotFound =
      (flagsOf(this.words, record) & (HOLDS_NO_VALUE | IS_LEASED)) === HOLDS_NO_VALUE;
    return isNotFound ? expiresAtMs(this.arena, record) : -Infinity;
  }

  /** -Infinity for a record without a value. */
  freshUntilMs(record: Address): number {
    return this.time(record, LongEntry.freshUntilMs);
  }

  staleUntilMs(record: Address): number {
    return this.time(record, LongEntry.staleUntilMs);
  }

  etag(record: Address): string {
    return formatEtag(this.arena.bigints[(record + Entry.etag) >> 1]);
  }

  valueBytes(record: Address): number {
    const { words } = this;
    const offset = tailOffset(words, record);
    return words[record + Entry.tailBytes] - headerBytes(words, record, offset, this.code(record));
  }

  content(record: Address): PackedContent & { tail: Buffer } {
    const { words } = this;
    const offset = tailOffset(words, record);
    const tail = readBytes(words, record, offset, words[record + Entry.tailBytes]);
    return { headerCode: this.code(record), tail };
  }

  value(record: Address): StoredValue & { content: { tail: Buffer } } {
    return {
      content: this.content(record),
      etag: this.arena.bigints[(record + Entry.etag) >> 1],
      freshUntilMs: this.freshUntilMs(record),
      staleUntilMs: this.staleUntilMs(record),
    };
  }

  hasLease(record: Address): boolean {
    return record !== NONE && (flagsOf(this.words, record) & IS_LEASED) !== 0;
  }

  /** The lease as written: it may have run out. */
  lease(record: Address): Lease | undefined {
    if (!this.hasLease(record)) return undefined;
    const untilMs = this.time(record, LongEntry.leaseUntilMs);
    const id = this.arena.bigints[(record + LongEntry.leaseId) >> 1];
    return { id, untilMs, holder: this.words[record + LongEntry.leaseHolder] };
  }

  private time(record: Address, field: number): number {
    const { arena } = this;
    if (this.isLong(record)) return arena.floats[(record + field) >> 1];
    return holdsValue(this.words, record) ? expiresAtMs(arena, record) : -Infinity;
  }

  private isLong(record: Address): boolean {
    return (flagsOf(this.words, record) & IS_LONG) !== 0;
  }

  private code(record: Address): number {
    return (flagsOf(this.words, record) >> HEADER_CODE_SHIFT) & HEADER_CODE_MASK;
  }
}

export function formatEtag(serial: bigint): string {
  return `"${formatSerial(serial)}"`;
}

export function parseEtag(etag: string): bigint {
  return BigInt.asIntN(64, BigInt(`0x${etag.slice(1, -1)}`));
}
