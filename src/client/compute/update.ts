import type { Cache, Entry } from '../cache.js';
import { ConnectionError, hasCode, TallycacheError } from '../errors.js';
import { backOffMs, sleep } from '../http/timing.js';
import { hasLoneSurrogate, isArrayBuffer } from '../http/wire.js';
import { optionsCheck } from '../options.js';
import type { CallOptions, ExpiryOptions, Integer } from '../types.js';
import { JsonDocument } from '../values/exact-json.js';
import { JSON_TYPE, jsonTextOf } from '../values/values.js';

const FIRST_BACK_OFF_MS = 4;
const MAX_BACK_OFF_MS = 500;
/** Bytes must not be stored under a type in PLAIN_TEXT, nor text under one in PLAIN_BYTES. */
const PLAIN_TEXT = /^(text\/plain|application\/json)/i;
const PLAIN_BYTES = /^($|application\/(octet-stream|json))/i;

export interface UpdateOptions extends CallOptions, ExpiryOptions {
  /** How often to try before rejecting with `contended`. The default is 30. */
  attempts?: Integer;
}

export type Updater<T> = (current: T | undefined) => T | Promise<T>;

const checkOptions = optionsCheck('ttl', 'expiresAt', 'stale', 'attempts');

export async function update<T>(
  cache: Cache,
  key: string,
  change: Updater<T>,
  given: UpdateOptions,
): Promise<T> {
  checkOptions(given);
  const { attempts = 30, ...options } = given;
  for (let attempt = 1; ; attempt++) {
    const entry = await cache.getEntry<T>(key, options);
    if (entry?.etag === '') {
      throw new ConnectionError('unexpected_reply', 'The reply has no ETag; check any proxy.');
    }
    const document = entry && documentOf(entry);
    const value = await change((document ? document.value : entry?.value) as T | undefined);
    const [body, contentType] = entry ? inKindOf(entry, value, document) : [value];
    const condition = entry ? { ifMatch: entry.etag } : { ifAbsent: true };
    try {
      // A write whose reply was lost ends the loop: going round again could apply `change` twice.
      await cache.set(key, body, { contentType, ...options, ...condition });
      return value;
    } catch (error) {
      if (!hasCode(error, 'precondition_failed')) throw error;
    }
    if (!(attempt < attempts)) {
      const message = `Other writers changed the entry first, ${attempt} times; nothing was stored.`;
      throw new TallycacheError('contended', message);
    }
    await sleep(backOffMs(attempt, FIRST_BACK_OFF_MS, MAX_BACK_OFF_MS), options.signal);
  }
}

function documentOf({ value, bytes, contentType }: Entry): JsonDocument | undefined {
  const isJson = JSON_TYPE.test(contentType) && !(value instanceof Uint8Array);
  return isJson ? new JsonDocument(jsonTextOf(bytes, contentType)) : undefined;
}

/** The entry keeps its Content-Type unless the new value does not fit, as when text became bytes. */
function inKindOf(
  entry: Entry,
  value: unknown,
  document: JsonDocument | undefined,
): [body: unknown, contentType?: string] {
  const isBytes = ArrayBuffer.isView(value) || isArrayBuffer(value);
  const { contentType } = entry;
  if (document && !isBytes) return [document.write(value), contentType];
  const isText = typeof value === 'string' && !hasLoneSurrogate(value);
  if (isText && !PLAIN_BYTES.test(contentType)) return [value, contentType];
  const wasBytes = entry.value instanceof Uint8Array;
  return isBytes && (wasBytes || !PLAIN_TEXT.test(contentType)) ? [value, contentType] : [value];
}
