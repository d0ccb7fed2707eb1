/** Lua scripts, which Redis runs atomically and caches by their SHA-1. */
import { createHash } from 'node:crypto';

export interface Script {
  source: string;
  sha: string;
}

/** Lua that starts a script which runs often, since a global costs a look-up at each use. */
export const LOCALS = `local redis, KEYS, format, tonumber, unpack = redis, KEYS, string.format, tonumber, unpack`;

/** Lua that sets `now` to Redis's time in milliseconds, unless a test's clock has set it. */
export const SET_NOW = `if not now then
  local time = redis.call('TIME')
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end`;

export function script(...parts: string[]): Script {
  const source = parts.join('\n');
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}
