import { request, withQuery } from './api.js';
import type { Space } from './place.js';

const MAX_KEY_BYTES = 1024;

/** Only a listing has a key's holds, or an entry's size without its value. That of one key is cheap. */
export async function listOne<Item>(
  space: Space,
  key: string,
  signal: AbortSignal,
): Promise<Item | undefined> {
  // `to` may be no longer than a key.
  const isLongest = new TextEncoder().encode(key).length >= MAX_KEY_BYTES;
  const range = isLongest ? { prefix: key } : { from: key, to: `${key}\0` };
  const reply = await request(withQuery(`v1/${space}`, range), signal);
  return reply.exactJson<{ items: Item[] }>().items.at(0);
}
