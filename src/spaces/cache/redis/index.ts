/** The cache on Redis. */
import { randomUUID } from 'node:crypto';
import { bytesField, type Fields, NO_FIELDS, timeField } from '../../../store/redis/fields.js';
import type { RedisSpace } from '../../../store/redis/spaces.js';
import type { CacheEntry, EtagMatch, LeaseState } from '../operations.js';
import { LUA } from './lua.js';

/** A note is what the holder of a lease leaves for its waiters. Its key is the lease's id. */
export const LETTERS = { entries: 'e', notes: 'n' };

const newId = (): string => randomUUID().replaceAll('-', '');
const newEtag = (): string => `"${newId()}"`;

/** Redis's JSON parser refuses a lone surrogate, which could match no ETag anyway. */
function wellFormed(match: EtagMatch | undefined): EtagMatch | undefined {
  return typeof match === 'object' ? match.map((etag) => etag.toWellFormed()) : match;
}

function readContent(fields: Fields): Omit<CacheEntry, 'outcome' | 'ttlMs'> {
  return {
    value: fields.bytes(),
    contentType: fields.text() || undefined,
    contentEncoding: fields.text() || undefined,
    etag: fields.text(),
  };
}

function readLease(fields: Fields): Omit<LeaseState, 'outcome'> {
  const [lease, ttlMs] = [fields.text(), fields.number()];
  const stale = fields.isAtEnd
    ? undefined
    : { staleForMs: fields.number(), ...readContent(fields) };
  return { lease, ttlMs, stale };
}

export const redis: RedisSpace<'cache'> = {
  letter: LETTERS.entries,
  otherLetters: [LETTERS.notes],
  lua: LUA,
  waitMsLua: null,
  operations: {
    'cache.get': () => ({}),
    'cache.put': (put, { defaultTtlMs }) => ({
      args: {
        contentType: put.contentType,
        contentEncoding: put.contentEncoding,
        ttlMs: put.ttlMs ?? (put.neverExpires ? undefined : defaultTtlMs),
        expiresAtMs: put.expiresAtMs,
        staleMs: put.staleMs,
        etag: newEtag(),
        lease: put.lease?.toWellFormed(),
        ifMatch: wellFormed(put.ifMatch),
        ifNoneMatch: wellFormed(put.ifNoneMatch),
      },
      blobs: [bytesField(put.value)],
    }),
    'cache.touch': ({ ttlMs, expiresAtMs }) => ({ args: { ttlMs, expiresAtMs } }),
    'cache.delete': ({ ifMatch }) => ({ args: { ifMatch: wellFormed(ifMatch) } }),
    'lease.acquire': ({ holdMs, forLoader }) => ({
      args: { lease: newId(), holdMs, forLoader },
      isExpendable: true,
    }),
    'lease.extend': ({ lease, holdMs }) => ({
      args: { lease: lease.toWellFormed(), holdMs },
      isExpendable: true,
    }),
    'lease.release': ({ lease, note, notFoundMs }) => ({
      args: { lease: lease.toWellFormed(), notFoundMs },
      ...(note !== undefined && {
        blobs: [note],
        companion: { letter: LETTERS.notes, key: lease },
      }),
      isExpendable: true,
    }),
  },
  outcomes: {
    entry: {
      read: (fields) => ({ ttlMs: fields.time(), ...readContent(fields) }),
      write({ ttlMs, value, contentType = '', contentEncoding = '', etag }) {
        return [timeField(ttlMs), value, contentType, contentEncoding, etag];
      },
    },
    stored: {
      read: (fields) => ({ created: fields.number() === 1, etag: fields.text() }),
      write: ({ created, etag }) => [created ? '1' : '0', etag],
    },
    done: NO_FIELDS,
    absent: NO_FIELDS,
    leased: { read: readLease, write: null },
    computing: { read: readLease, write: null },
    precondition_failed: NO_FIELDS,
    lease_lost: NO_FIELDS,
  },
  list: {
    handler: 'cache.describe',
    read: (key, fields) => ({
      key,
      bytes: fields.number(),
      etag: fields.text(),
      ttlMs: fields.time(),
    }),
  },
  dump: {
    handler: 'cache.dump',
    hasLargeValues: true,
    read(key, fields) {
      const [expiresAtMs, endMs] = [fields.time(), fields.time()];
      const staleMs = (endMs ?? 0) - (expiresAtMs ?? 0);
      return { kind: 'entry', key, ...readContent(fields), expiresAtMs, staleMs };
    },
  },
  restore: {
    handler: 'cache.restore',
    details(entry, { defaultTtlMs }) {
      const { contentType, contentEncoding, staleMs, etag = newEtag() } = entry;
      const untilMs = entry.expiresAtMs ?? undefined;
      return {
        args: { contentType, contentEncoding, staleMs, etag, ttlMs: defaultTtlMs, untilMs },
        blobs: [bytesField(entry.value)],
      };
    },
  },
};
