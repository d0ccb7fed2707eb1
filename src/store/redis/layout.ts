/**
 * The names of keys in Redis. This is a stored format, which docs/internals/file-formats.md
 * describes.
 */

export const FORMAT_VERSION = '1';
export const BUCKETS = 256;
export const SLOTS = 16_384;

const SPACE_LETTERS = {
  counters: 'c',
  cache: 'e',
  limits: 'l',
  idempotency: 'r',
  sessions: 'q',
  notes: 'n',
  unpublished: 's',
  claims: 't',
  queues: 'o',
};
export type Space = keyof typeof SPACE_LETTERS;

const TAG_LENGTH = 3;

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

/** Our tag comes first in every name, so braces in a user's key mean nothing to Redis. */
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
    this.headLength = this.name('counters', 0).length;
  }

  name(space: Space, bucket: number, key = ''): string {
    return `${this.prefix}{${TAGS[bucket]}}${SPACE_LETTERS[space]}:${key}`;
  }

  isIn(space: Space, name: string): boolean {
    return (
      name.startsWith(`${this.prefix}{`) &&
      name.startsWith(`}${SPACE_LETTERS[space]}:`, this.headLength - 3)
    );
  }

  /** For SCAN. */
  pattern(space: Space, keyPrefix: string): string {
    const escaped = keyPrefix.replace(/[\\*?[\]]/g, '\\$&');
    return `${this.prefix}{${'?'.repeat(TAG_LENGTH)}}${SPACE_LETTERS[space]}:${escaped}*`;
  }
}
