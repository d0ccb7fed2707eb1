import { script } from '../script.js';

/** Holds a script to about a millisecond. */
const FIELDS_PER_CLAIM = 2000;

/**
 * Sets a bucket's unpublished increments aside, as its next claim. A claim never changes, and stays
 * until a caller knows it to be committed, so any instance can finish what another began.
 * It gives the number, whether the claim is new, the next cursor, and the fields and sums as JSON;
 * or nothing if there is nothing to claim.
 *
 * KEYS: the unpublished increments, the claim, its number. ARGV: the last committed number, a cursor.
 */
export const CLAIM = script(`#!lua flags=allow-oom
local committed, number = tonumber(ARGV[1]), tonumber(redis.call('GET', KEYS[3])) or 0
local isNew, cursor = number <= committed, '0'
if isNew then
  redis.call('DEL', KEYS[2])
  local size = redis.call('HLEN', KEYS[1])
  if size == 0 then return false end
  if size <= ${FIELDS_PER_CLAIM} then
    redis.call('RENAME', KEYS[1], KEYS[2])
  else
    local found
    cursor, found = unpack(redis.call('HSCAN', KEYS[1], ARGV[2], 'COUNT', ${FIELDS_PER_CLAIM / 2}))
    for at = 1, #found, 2 do
      redis.call('HSET', KEYS[2], found[at], found[at + 1])
      redis.call('HDEL', KEYS[1], found[at])
    end
  end
  number = committed + 1
end
-- WAIT covers only what its own connection wrote, so a repeat writes too.
redis.call('SET', KEYS[3], number)
local fields = redis.call('HGETALL', KEYS[2])
return { number, isNew and 1 or 0, cursor, #fields > 0 and cjson.encode(fields) or '[]' }
`);

export const KEYS_PER_READ = 2000;

/** The values of counters as JSON, with `false` for an absent one. ARGV: perhaps the time. */
export const VALUES = script(`#!lua flags=no-writes
local values = redis.call('MGET', unpack(KEYS))
for at = 1, ARGV[1] and #KEYS or 0 do
  local untilMs = redis.call('PEXPIRETIME', KEYS[at])
  if untilMs >= 0 and untilMs <= tonumber(ARGV[1]) then values[at] = false end
end
return cjson.encode(values)
`);
