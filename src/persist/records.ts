/**
 * The records inside the frames of a save and of the log, as docs/internals/file-formats.md lays them
 * out. Format 2 only adds to format 1, so one decoder opens both.
 */
import type { SavedEntry } from '../spaces/cache/operations.js';
import { LIMIT_KINDS } from '../spaces/limits/rule.js';
import { shifted, type Usage } from '../spaces/limits/usage.js';
import type { StoredRecord } from '../store/embedded/log/bulk-loader.js';
import type { RecordSink } from '../store/embedded/log/record-reader.js';
import type { Unpublished } from '../spaces/counters/embedded/counter-record.js';
import type { LoggedSpace } from '../store/embedded/state/log/log-control.js';
import type { KeylessItem } from '../store/embedded/walks/items.js';
import type { HashSeed } from '../trie/hash.js';
import type { Key } from '../trie/key.js';
import type { FileName } from './disk.js';
import { FieldReader, FieldWriter } from './fields.js';
import { type FileFormat, UnreadableFile } from './frames.js';
import type { Instant } from './timeline.js';

export const SAVE_FILE: FileName = 'tallycache.save';
export const SAVE_FORMAT: FileFormat = { magic: 'TALLYSAV', version: 2 };

const Tag = {
  counters: 1,
  idempotency: 2,
  cache: 3,
  limits: 4,
  manifest: 13,
  instant: 14,
  event: 15,
} as const;
const SPACE_BY_TAG = [undefined, 'counters', 'idempotency', 'cache', 'limits'] as const;
const TAG_MASK = 0x0f;
const Flag = { removed: 0x10, wideSums: 0x20, sums: 0x40, expires: 0x80 } as const;
const ManifestFlag = { expectsLog: 0x10, hasSeed: 0x20 } as const;
const MANIFEST_FLAGS = ManifestFlag.expectsLog | ManifestFlag.hasSeed;
/** The most that a manifest or an instant takes. */
export const MAX_INSTANT_BYTES = 41;
/** A record's tag, and the length of its key. */
const BYTES_BEFORE_KEY = 3;
const MAX_U32 = 2n ** 32n - 1n;

/** The first record of a save of format 2. */
export interface Manifest extends Instant {
  /** Random. The log that goes on from this save names it. */
  saveId: bigint;
  /** The number of that log's first segment. */
  segment: number;
  /** Writes went on into that log. Not so for the save of a clean stop, or of `periodic`. */
  expectsLog: boolean;
  /** The keys follow in the order of their hashes under this seed. */
  hashSeed: HashSeed | undefined;
}

/** Gathers the payload of one frame. */
export class RecordWriter implements RecordSink {
  readonly #shiftMs: number;
  /** Removals go first, so that loading a frame frees memory before it takes any. */
  readonly #first = new FieldWriter();
  readonly #rest = new FieldWriter();

  /** `shiftMs` is by how much the store's clock is ahead of the folder's. */
  constructor(shiftMs: number) {
    this.#shiftMs = shiftMs;
  }

  get byteLength(): number {
    return this.#first.byteLength + this.#rest.byteLength;
  }

  clear(): void {
    this.#first.clear();
    this.#rest.clear();
  }

  /** Good until `clear`. */
  payload(): Buffer[] {
    return [this.#first.written(), this.#rest.written()];
  }

  manifest(manifest: Manifest): void {
    const { expectsLog, hashSeed } = manifest;
    const flags =
      (expectsLog ? ManifestFlag.expectsLog : 0) | (hashSeed ? ManifestFlag.hasSeed : 0);
    this.#instant(Tag.manifest | flags, manifest);
    this.#first.int64(manifest.saveId);
    this.#first.double(manifest.segment);
    for (const half of hashSeed ?? []) this.#first.unsigned(half, 4);
  }

  instant(instant: Instant): void {
    this.#instant(Tag.instant, instant);
  }

  /** Something that the publisher journals. Only it knows what the bytes mean. */
  event(bytes: Uint8Array): void {
    this.#rest.unsigned(Tag.event, 1);
    this.#rest.bytes(bytes, 4);
  }

  counter(key: Key, value: bigint, expiryMs: number, unpublished?: Unpublished): void {
    const out = this.#rest;
    this.#head(out, Tag.counters | flagOfSums(unpublished), key, expiryMs);
    out.int64(value);
    if (unpublished) writeSums(out, unpublished);
  }

  entry(key: Key, entry: Omit<SavedEntry, 'key'>): void {
    const out = this.#rest;
    this.#head(out, Tag.cache, key, entry.expiresAtMs ?? Infinity);
    if (entry.expiresAtMs !== null) out.double(entry.staleMs);
    out.text(entry.etag ?? '', 1, 'latin1');
    out.text(entry.contentType ?? '', 1, 'latin1');
    out.text(entry.contentEncoding ?? '', 1, 'latin1');
    out.bytes(entry.value, 4);
  }

  limits(key: Key, usages: readonly Usage[]): void {
    const out = this.#rest;
    this.#head(out, Tag.limits, key, Infinity);
    out.unsigned(usages.length, 1);
    for (const usage of usages) {
      const { owner, kind, perMs, limit, burst, used, fraction } = usage;
      out.text(owner, 1, 'latin1');
      out.unsigned(LIMIT_KINDS.indexOf(kind), 1);
      const { timeMs } = shifted(usage, -this.#shiftMs);
      for (const field of [perMs, limit, burst, used, fraction, timeMs]) out.double(field);
    }
  }

  idempotencyRecord(key: Key, text: string, expiryMs: number): void {
    this.#head(this.#rest, Tag.idempotency, key, expiryMs);
    this.#rest.text(text, 4, 'utf8');
  }

  removal(space: LoggedSpace, key: Key, unpublished?: Unpublished): void {
    this.#head(this.#first, Tag[space] | Flag.removed | flagOfSums(unpublished), key, Infinity);
    if (unpublished) writeSums(this.#first, unpublished);
  }

  #head(out: FieldWriter, tag: number, key: Key, expiryMs: number): void {
    out.unsigned(expiryMs === Infinity ? tag : tag | Flag.expires, 1);
    out.bytes(key.bytes, 2, key.byteLength);
    if (expiryMs !== Infinity) out.double(expiryMs - this.#shiftMs);
  }

  #instant(tag: number, { folderMs, wallMs }: Instant): void {
    this.#first.unsigned(tag, 1);
    this.#first.double(folderMs);
    this.#first.double(wallMs);
  }
}

function flagOfSums(sums: Unpublished | undefined): number {
  if (sums === undefined) return 0;
  return sums.up > MAX_U32 || sums.down > MAX_U32 ? Flag.wideSums : Flag.sums;
}

function writeSums(out: FieldWriter, sums: Unpublished): void {
  if (flagOfSums(sums) === Flag.wideSums) {
    out.unsigned128(sums.up);
    out.unsigned128(sums.down);
  } else {
    out.unsigned(Number(sums.up), 4);
    out.unsigned(Number(sums.down), 4);
  }
}

/** Reads the payload of one frame. */
export class RecordReader {
  readonly manifest: Manifest | undefined;
  /** Each frame of the log begins with one. */
  readonly instant: Instant | undefined;
  /** Those that `next` has passed so far. */
  readonly events: Buffer[] = [];
  readonly #payload: Buffer;
  readonly #fields: FieldReader;

  constructor(payload: Buffer) {
    const fields = (this.#fields = new FieldReader(payload));
    this.#payload = payload;
    if (payload[0] !== Tag.instant && (payload[0] & ~MANIFEST_FLAGS) !== Tag.manifest) return;
    const tag = fields.unsigned(1);
    this.instant = { folderMs: fields.double(), wallMs: fields.double() };
    if (tag === Tag.instant) return;
    this.manifest = {
      ...this.instant,
      saveId: fields.int64(),
      segment: fields.double(),
      expectsLog: (tag & ManifestFlag.expectsLog) !== 0,
      hashSeed: tag & ManifestFlag.hasSeed ? [fields.unsigned(4), fields.unsigned(4)] : undefined,
    };
  }

  /** Up to `count` records. None means that the frame is over. */
  next(count: number): StoredRecord[] {
    const fields = this.#fields;
    const records: StoredRecord[] = [];
    while (records.length < count && fields.hasMore()) {
      const tag = fields.unsigned(1);
      // A copy, which holds no more of the file in memory.
      if (tag === Tag.event) this.events.push(Buffer.from(fields.bytes(4)));
      else records.push(this.#record(tag));
    }
    return records;
  }

  /** Where in the payload the record lies that `next` gave last. */
  rangeOfLatest({ keyStart }: StoredRecord): [start: number, end: number] {
    return [keyStart - BYTES_BEFORE_KEY, this.#fields.position];
  }

  #record(tag: number): StoredRecord {
    const fields = this.#fields;
    const space = SPACE_BY_TAG[tag & TAG_MASK];
    if (space === undefined) throw new UnreadableFile('is damaged: a record is of no known kind');
    const keyStart = fields.pass(fields.unsigned(2));
    const keyEnd = fields.position;
    const expiresAtMs = tag & Flag.expires ? fields.double() : null;
    const item = tag & Flag.removed ? undefined : readItem(fields, space, expiresAtMs);
    const unpublished = readSums(fields, tag);
    return { space, bytes: this.#payload, keyStart, keyEnd, item, unpublished };
  }
}

function readItem(
  fields: FieldReader,
  space: LoggedSpace,
  expiresAtMs: number | null,
): KeylessItem {
  switch (space) {
    case 'counters':
      return { kind: 'counter', value: fields.int64(), expiresAtMs };
    case 'limits': {
      const usages = Array.from({ length: fields.unsigned(1) }, () => readUsage(fields));
      return { kind: 'limits', usages };
    }
    case 'idempotency':
      if (expiresAtMs === null) throw new UnreadableFile('is damaged: a record lacks its expiry');
      return { kind: 'idempotency', text: fields.text(4, 'utf8'), expiresAtMs };
    case 'cache':
      return {
        kind: 'entry',
        expiresAtMs,
        staleMs: expiresAtMs === null ? 0 : fields.double(),
        etag: fields.text(1, 'latin1') || undefined,
        contentType: fields.text(1, 'latin1') || undefined,
        contentEncoding: fields.text(1, 'latin1') || undefined,
        value: fields.bytes(4),
      };
  }
}

function readUsage(fields: FieldReader): Usage {
  const owner = fields.text(1, 'latin1');
  const kind = LIMIT_KINDS.at(fields.unsigned(1));
  if (kind === undefined) throw new UnreadableFile('is damaged: a limit is of no known kind');
  const [perMs, limit, burst] = [fields.double(), fields.double(), fields.double()];
  const [used, fraction, timeMs] = [fields.double(), fields.double(), fields.double()];
  return { owner, kind, perMs, limit, burst, used, fraction, timeMs };
}

function readSums(fields: FieldReader, tag: number): Unpublished | undefined {
  if (tag & Flag.wideSums) return { up: fields.unsigned128(), down: fields.unsigned128() };
  if (!(tag & Flag.sums)) return undefined;
  return { up: BigInt(fields.unsigned(4)), down: BigInt(fields.unsigned(4)) };
}
