/**
 * The sinks' queues, which share one slot. Each script takes its request as JSON in ARGV[1], and any
 * texts after it. Each writes, even to repeat itself, as WAIT covers only what its own connection wrote.
 */
import { script, SET_NOW } from '../../../store/redis/script.js';

/** An instance that is cut off for longer misses one commit on its `/metrics`. */
const RECEIPT_TTL_MS = 86_400_000;

/** Publication frees memory, so it goes on in a full Redis. */
const HEAD = `#!lua flags=allow-oom
local request = cjson.decode(ARGV[1])
local function pushTexts(command, name, first, last, step)
  for at = first, last, step do redis.call(command, name, ARGV[at]) end
end
`;

/**
 * Renews the caller's sinks, and makes orphans of those that nobody has renewed. Gives, as JSON, the
 * sinks, the orphans that are due to be dropped, and each bucket's last committed claim.
 *
 * KEYS: the sinks, the orphans, the buckets, the caller's receipt.
 */
export const REGISTER = script(
  HEAD,
  `
local now = request.now
${SET_NOW}
for _, sink in ipairs(request.sinks) do
  local untilMs = now + request.absenceMs
  local before = redis.call('HGET', KEYS[1], sink.identity)
  if before then untilMs = math.max(untilMs, cjson.decode(before).untilMs) end
  redis.call('HSET', KEYS[1], sink.identity,
    cjson.encode({ maxBacklog = sink.maxBacklog, untilMs = untilMs }))
  redis.call('HDEL', KEYS[2], sink.identity)
end

local function pairsOf(name)
  local flat, map = redis.call('HGETALL', name), {}
  for at = 1, #flat, 2 do map[flat[at]] = cjson.decode(flat[at + 1]) end
  return map
end
local sinks, due = pairsOf(KEYS[1]), {}
for identity, sink in pairs(sinks) do
  if sink.untilMs < now then
    sinks[identity] = nil
    redis.call('HDEL', KEYS[1], identity)
    redis.call('HSET', KEYS[2], identity, now)
  end
end
for identity, sinceMs in pairs(pairsOf(KEYS[2])) do
  if now - sinceMs > request.orphanLifeMs then due[identity] = sinceMs end
end
redis.call('SET', KEYS[4], redis.call('GET', KEYS[4]) or '', 'PX', ${RECEIPT_TTL_MS})
return cjson.encode({ sinks = sinks, due = due, committed = pairsOf(KEYS[3]) })
`,
);

/**
 * Adds chunks to every sink's backlog, and marks their claims as committed. Gives 1 if it did, now or
 * when the caller last asked; or 0 if the caller's view of the buckets or the sinks is out of date.
 *
 * KEYS: the sinks, the buckets, the caller's receipt, then each sink's state and backlog.
 */
export const COMMIT = script(
  HEAD,
  `
if redis.call('GET', KEYS[3]) ~= request.id then
  if redis.call('HLEN', KEYS[1]) ~= #request.sinks then return 0 end
  for _, identity in ipairs(request.sinks) do
    if redis.call('HEXISTS', KEYS[1], identity) == 0 then return 0 end
  end
  for _, claim in ipairs(request.claims) do
    if (tonumber(redis.call('HGET', KEYS[2], claim.bucket)) or 0) ~= claim.after then return 0 end
  end
  for _, claim in ipairs(request.claims) do
    redis.call('HSET', KEYS[2], claim.bucket, claim.number)
  end
  for at = 4, #KEYS, 2 do
    redis.call('HINCRBY', KEYS[at], 'backlogDeltas', request.deltas)
    pushTexts('RPUSH', KEYS[at + 1], 2, #ARGV, 1)
  end
end
redis.call('SET', KEYS[3], request.id, 'PX', ${RECEIPT_TTL_MS})
return 1
`,
);

/**
 * Drops an orphan's queue, unless its sink has come back. Gives how many deltas it held.
 *
 * KEYS: the orphans, then the sink's state, backlog and batches.
 */
export const DROP = script(
  HEAD,
  `
if tonumber(redis.call('HGET', KEYS[1], request.identity)) ~= request.sinceMs then return 0 end
local counts = redis.call('HMGET', KEYS[2], 'backlogDeltas', 'batchedDeltas')
redis.call('HDEL', KEYS[1], request.identity)
redis.call('DEL', KEYS[2], KEYS[3], KEYS[4])
return (counts[1] or 0) + (counts[2] or 0)
`,
);

/**
 * The steps of `SinkQueue`. Gives the queue's state as JSON, and then any texts that were asked for.
 *
 * KEYS: the sink's state, backlog, batches and lease.
 */
export const QUEUE = script(
  HEAD,
  `
local STATE, BACKLOG, BATCHES, LEASE = unpack(KEYS)
local function set(...) redis.call('HSET', STATE, ...) end
local function count(field, by)
  if by ~= 0 then redis.call('HINCRBY', STATE, field, by) end
end
local function advance(field)
  if (redis.call('HGET', STATE, field) or '') ~= request.version then return false end
  set(field, request.nextVersion)
  return true
end
local function takeChunks()
  if not advance('backlogVersion') then return false end
  redis.call('LTRIM', BACKLOG, request.chunks, -1)
  count('backlogDeltas', -request.taken)
  return true
end

local steps, texts = {}, {}
function steps.look() end
function steps.readChunks() texts = redis.call('LRANGE', BACKLOG, request.first, request.last) end
function steps.readHead() texts = redis.call('LRANGE', BATCHES, 0, 0) end
function steps.hold()
  if (redis.call('GET', LEASE) or request.instance) ~= request.instance then return end
  redis.call('SET', LEASE, request.instance, 'PX', request.leaseMs)
  if request.failure then set('failure', request.failure) end
end
function steps.release()
  if redis.call('GET', LEASE) == request.instance then redis.call('DEL', LEASE) end
end
function steps.merge()
  if not takeChunks() then return end
  pushTexts('LPUSH', BACKLOG, #ARGV, 2, -1)
  count('backlogDeltas', request.given)
  set('mergedDeltas', request.given)
end
function steps.seal()
  if not takeChunks() then return end
  pushTexts('RPUSH', BATCHES, 2, #ARGV, 1)
  count('batchedDeltas', request.given)
  set('mergedDeltas', 0, 'fromMs', request.toMs)
end
function steps.settle()
  if not advance('headVersion') then return end
  redis.call('LPOP', BATCHES)
  redis.call('HDEL', STATE, 'failure')
  pushTexts('LPUSH', BATCHES, #ARGV, 2, -1)
  count('batchedDeltas', request.given - request.taken)
end
steps[request.step]()
count('steps', 1)

local flat = redis.call('HGETALL', STATE)
local state = {
  holder = redis.call('GET', LEASE),
  chunks = redis.call('LLEN', BACKLOG), batches = redis.call('LLEN', BATCHES),
}
for at = 1, #flat, 2 do state[flat[at]] = flat[at + 1] end
return { cjson.encode(state), unpack(texts) }
`,
);
