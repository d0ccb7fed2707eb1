import { script } from '../script.js';

/** What an entry takes besides its value. */
export const ENTRY_BYTES = 500;

/**
 * Deletes entries that have been idle for long enough, until about so many bytes are free. One that is
 * leased stays. Gives how many it deleted, their bytes, and the idle seconds of all the keys together.
 *
 * KEYS: entries. ARGV: the least idle seconds, the bytes.
 */
export const EVICT = script(`#!lua flags=allow-oom
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local leastIdle, wanted = tonumber(ARGV[1]), tonumber(ARGV[2])
local count, freed, idleSum = 0, 0, 0
for _, name in ipairs(KEYS) do
  -- Under an LFU policy Redis keeps no idle times.
  local idle = tonumber(redis.pcall('OBJECT', 'IDLETIME', name)) or 0
  idleSum = idleSum + idle
  if freed < wanted and idle >= leastIdle and (tonumber(redis.call('HGET', name, 'leased')) or 0) <= now then
    local bytes = redis.call('HSTRLEN', name, 'value') + ${ENTRY_BYTES}
    if redis.call('DEL', name) == 1 then count, freed = count + 1, freed + bytes end
  end
end
return { count, freed, idleSum }
`);
