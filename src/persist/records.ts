/**
 * The records inside the frames of a save and of the log, as docs/internals/file-formats.md lays them
 * out. Format 2 only adds to format 1, so one decoder opens both.
 */
import type { Unpublished } from '../store/change-feed.js';
import type { StoredRecord } from '../store/embedded/log/bulk-loader.js';
import type { RecordSink } from '../store/embedded/log/record-reader.js';
import type { Keyless, KeySpaces, SavedSpace, SpaceModules } from '../store/key-spaces.js';
import type { HashSeed } from '../trie/hash.js';
import type { Key } from '../trie/key.js';
import type { FileName } from './disk.js';
import { FieldReader, FieldWriter } from './fields.js';
import { type FileFormat, UnreadableFile } from './frames.js';
import type { Instant } from './timeline.js';

export const SAVE_FILE: FileName = 'tallycache.save';
export const SAVE_FORMAT: FileFormat = { magic: 'TALLYSAV', version: 2 };

/** How the keys of one space are written in saves and logs. This is a stored format. */
export interface Codec<S extends SavedSpace> {
  /** From 1 to 12, and no other space's. */
  tag: number;
  /**
   * A second such tag, for the items that `needs` it. It lets a record hold more, while a release that
   * knows only the first tag refuses just those.
   */
  extended?: { tag: number; needs(item: Keyless<S>): boolean };
  /** The field of the `loaded` log line that counts its keys. */
  loggedAs: string;
  /** Writes what follows the key and `expiresAtMs`. `shiftMs` brings other times to the folder's clock. */
  write(out: FieldWriter, item: Keyless<S>, shiftMs: number): void;
  /** Throws `UnreadableFile` for what `write` cannot have written. */
  read(fields: FieldReader, expiresAtMs: number | null, isExtended: boolean): Keyless<S>;
}

declare module '../store/key-spaces.js' {
  interface SpaceModule<S extends SavedSpace> {
    codec: Codec<S>;
  }
}

const Tag = { manifest: 13, instant: 14, event: 15 } as const;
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
  readonly #modules: SpaceModules;
  readonly #shiftMs: number;
  /** Removals go first, so that loading a frame frees memory before it takes any. */
  readonly #first = new FieldWriter();
  readonly #rest = new FieldWriter();

  /** `shiftMs` is by how much the store's clock is ahead of the folder's. */
  constructor({ modules }: KeySpaces, shiftMs: number) {
    this.#modules = modules;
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

  record(space: SavedSpace, key: Key, item: Keyless | undefined, unpublished?: Unpublished): void {
    const codec: Codec<SavedSpace> = this.#modules[space].codec;
    const out = item ? this.#rest : this.#first;
    const expiresAtMs = item && 'expiresAtMs' in item ? item.expiresAtMs : null;
    const flags = (item ? 0 : Flag.removed) | (expiresAtMs === null ? 0 : Flag.expires);
    const tag = item && codec.extended?.needs(item) ? codec.extended.tag : codec.tag;
    out.unsigned(tag | flags | flagOfSums(unpublished), 1);
    out.bytes(key.bytes, 2, key.byteLength);
    if (expiresAtMs !== null) out.double(expiresAtMs - this.#shiftMs);
    if (item) codec.write(out, item, -this.#shiftMs);
    if (unpublished) writeSums(out, unpublished);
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

/** What a frame may begin with. */
export interface FrameHead {
  readonly manifest?: Manifest;
  /** Each frame of the log has one. */
  readonly instant?: Instant;
}

export function readFrameHead(payload: Buffer, fields = new FieldReader(payload)): FrameHead {
  if (payload[0] !== Tag.instant && (payload[0] & ~MANIFEST_FLAGS) !== Tag.manifest) return {};
  const tag = fields.unsigned(1);
  const instant = { folderMs: fields.double(), wallMs: fields.double() };
  if (tag === Tag.instant) return { instant };
  const manifest: Manifest = {
    ...instant,
    saveId: fields.int64(),
    segment: fields.double(),
    expectsLog: (tag & ManifestFlag.expectsLog) !== 0,
    hashSeed: tag & ManifestFlag.hasSeed ? [fields.unsigned(4), fields.unsigned(4)] : undefined,
  };
  return { instant, manifest };
}

/** Reads the payload of one frame. */
export class RecordReader {
  readonly head: FrameHead;
  /** Those that `next` has passed so far. */
  readonly events: Buffer[] = [];
  readonly #payload: Buffer;
  readonly #fields: FieldReader;
  readonly #byTag: ({ space: SavedSpace; codec: Codec<SavedSpace> } | undefined)[] = [];

  constructor({ names, modules }: KeySpaces, payload: Buffer) {
    this.#payload = payload;
    this.#fields = new FieldReader(payload);
    this.head = readFrameHead(payload, this.#fields);
    for (const space of names) {
      const { codec } = modules[space];
      this.#byTag[codec.tag] = { space, codec };
      if (codec.extended) this.#byTag[codec.extended.tag] = { space, codec };
    }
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
    const known = this.#byTag[tag & TAG_MASK];
    if (known === undefined) throw new UnreadableFile('is damaged: a record is of no known kind');
    const keyStart = fields.pass(fields.unsigned(2));
    const keyEnd = fields.position;
    const expiresAtMs = tag & Flag.expires ? fields.double() : null;
    const isExtended = (tag & TAG_MASK) !== known.codec.tag;
    const item = tag & Flag.removed ? undefined : known.codec.read(fields, expiresAtMs, isExtended);
    const unpublished = readSums(fields, tag);
    return { space: known.space, bytes: this.#payload, keyStart, keyEnd, item, unpublished };
  }
}

function readSums(fields: FieldReader, tag: number): Unpublished | undefined {
  if (tag & Flag.wideSums) return { up: fields.unsigned128(), down: fields.unsigned128() };
  if (!(tag & Flag.sums)) return undefined;
  return { up: BigInt(fields.unsigned(4)), down: BigInt(fields.unsigned(4)) };
}
