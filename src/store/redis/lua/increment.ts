import { NUMBERS } from '../../../spaces/counters/redis/numbers.js';
import { script } from '../script.js';

/**
 * Small positive increments without bounds or `ttl`, at half the interpreter's cost. It gives each
 * value and its time left; or nothing, having changed nothing, if the case is not a simple one. In a
 * session it writes the record that `sessions.ts` would, and leaves any repeat to the interpreter.
 *
 * KEYS: the counters, their buckets' unpublished increments, perhaps a session.
 * ARGV: the request as JSON, then the amounts.
 */
export const INCREMENT = script(
  NUMBERS,
  `
local call, request, count = redis.call, cjson.decode(ARGV[1]), #ARGV - 1
local session, now = KEYS[2 * count + 1], request.now
local function present()
  if not now then
    local time = call('TIME')
    now = time[1] * 1000 + math.floor(time[2] / 1000)
  end
  return now
end

local earlier = session and call('GET', session)
if earlier and sequenceIn(earlier) >= request.sequence then return end
local values, reply = call('MGET', unpack(KEYS, 1, count)), {}
for at = 1, count do
  local value = values[at]
  local untilMs = value and call('PEXPIRETIME', KEYS[at]) or -1
  if (value and #value > 15) or (untilMs > 0 and untilMs <= present()) then return end
  reply[2 * at - 1], reply[2 * at] = 0, untilMs > 0 and untilMs - now or -1
end

for at = 1, count do
  local name, by = KEYS[at], ARGV[at + 1]
  -- A full Redis refuses only the first write.
  local value = redis.pcall('INCRBY', name, by)
  if at == 1 and type(value) ~= 'number' then return end
  addUnpublished(KEYS[count + at], '+' .. name:sub(request.headLength + 1), by)
  reply[2 * at - 1] = value
  values[at] = session and format('"%d":["applied","counter","%d",%d]', at - 1, value, reply[2 * at])
end
if session then
  local head = format('{"sequence":%d,"fingerprint":%d,"position":%d', request.sequence, request.fingerprint, count - 1)
  local record = head .. ',"replies":{' .. table.concat(values, ',') .. '}}'
  call('SET', session, record, 'PXAT', format('%d', present() + request.idempotencyTtlMs))
end
return reply
`,
);
