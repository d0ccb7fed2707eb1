/**
 * The names of keys in Redis. This is a stored format, which docs/internals/file-formats.md
 * describes.
 */

export const FORMAT_VERSION = '1';
export const BUCKETS = 256;
export const SLOTS = 16_384;

const TAG_LENGTH = 3;
/** A space has this letter too, for keys that are named by random ids and so meet no probe. */
const PROBE_LETTER = 'n';

const CRC_TABLE = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
  return crc;
});

/** CRC-16/XMODEM, as Redis Cluster uses it. */
function crc16(text: string): number {
  let crc = 0;
  for (const byte of Buffer.from(text)) crc = ((crc << 8) & 0xffff) ^ CRC_TABLE[(crc >> 8) ^ byte];
  return crc;
}

/** What is between the first `{` and the next `}`, unless that is nothing; or else the whole key. */
export function hashedPart(key: string): string {
  const open = key.indexOf('{');
  const close = open < 0 ? -1 : key.indexOf('}', open);
  return close > open + 1 ? key.slice(open + 1, close) : key;
}

export function bucketOf(key: string): number {
  return crc16(hashedPart(key)) % BUCKETS;
}

export function slotOf(name: string): number {
  return crc16(hashedPart(name)) % SLOTS;
}

/** Bucket n gets the first tag whose slot is in the nth 256th of the slots. */
function chooseTags(): string[] {
  const tags = new Array<string>(BUCKETS);
  for (let candidate = 0, found = 0; found < BUCKETS; candidate++) {
    const tag = candidate.toString(36).padStart(TAG_LENGTH, '0');
    const bucket = Math.floor(slotOf(tag) / (SLOTS / BUCKETS));
    if (bucket in tags) continue;
    tags[bucket] = tag;
    found++;
  }
  return tags;
}

const TAGS = chooseTags();
export const SLOT_BY_BUCKET: readonly number[] = TAGS.map(slotOf);

/**
 * A name is the prefix, the hash tag of a bucket, a letter for the kind of key, and the key. Our tag
 * comes first, so braces in a user's key mean nothing to Redis.
 */
export class Layout {
  readonly formatName: string;
  readonly leaseChannel: string;
  /** How much of a name comes before the key, in characters and in bytes. */
  readonly headLength: number;
  private readonly prefix: string;

  constructor(prefix: string) {
    this.prefix = prefix;
    this.formatName = `${prefix}format`;
    this.leaseChannel = `${prefix}leases`;
    this.headLength = this.name('?', 0).length;
  }

  name(letter: string, bucket: number, key = ''): string {
    return `${this.prefix}{${TAGS[bucket]}}${letter}:${key}`;
  }

  /** For the checks of whether Redis takes writes. No such key lasts longer than a second. */
  probeName(bucket: number, key = ''): string {
    return this.name(PROBE_LETTER, bucket, key);
  }

  isIn(letter: string, name: string): boolean {
    return (
      name.startsWith(`${this.prefix}{`) && name.startsWith(`}${letter}:`, this.headLength - 3)
    );
  }

  /** For SCAN. */
  pattern(letter: string, keyPrefix: string): string {
    const escaped = keyPrefix.replace(/[\\*?[\]]/g, '\\$&');
    return `${this.prefix}{${'?'.repeat(TAG_LENGTH)}}${letter}:${escaped}*`;
  }
}
