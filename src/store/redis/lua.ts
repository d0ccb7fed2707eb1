/**
 * The Lua scripts that run inside Redis. The interpreter runs a program's instructions, each by the
 * handler of its operation. The other scripts have one small job each.
 */
import { CACHE } from '../../spaces/cache/redis/lua.js';
import { COUNTERS } from '../../spaces/counters/redis/lua.js';
import { LEASES } from './lua/leases.js';
import { LIMITS } from '../../spaces/limits/redis/lua.js';
import { NUMBERS } from '../../spaces/counters/redis/numbers.js';
import { PLAN } from './lua/plan.js';
import { script } from './script.js';
import { SESSIONS } from '../../spaces/retries/redis/lua.js';

/** An idempotency record is a list: the request's fingerprint, then the fields of its results. */
const IDEMPOTENCY = `
local function readRecord(name)
  local untilMs = expiryOf(name)
  return now < untilMs and { fields = redis.call('LRANGE', name, 0, -1), untilMs = untilMs } or {}
end

local function writeRecord(record)
  redis.call('DEL', record.name)
  if record.untilMs <= now then return end
  redis.call('RPUSH', record.name, unpack(record.fields))
  redis.call('PEXPIREAT', record.name, whole(record.untilMs))
end

local function setRecord(record, fields, untilMs)
  record.fields, record.untilMs = fields, untilMs
  change(record, writeRecord)
end

-- WAIT covers only what its own connection wrote, so a replay writes too.
local function rewriteExpiry(record)
  redis.call('PEXPIREAT', record.name, whole(record.untilMs))
end

handlers['idempotency.dump'] = function(instruction)
  local record = copyOf(instruction.key, readRecord)
  return record.fields and { record.untilMs, unpack(record.fields) } or {}
end

handlers['idempotency.restore'] = function(instruction)
  if now < instruction.untilMs and not hasRoom() then return { 'out_of_memory' }, true end
  local fields = { unpack(ARGV, instruction.blob, instruction.blob + instruction.blobs - 1) }
  setRecord(copyOf(instruction.key, readRecord), fields, instruction.untilMs)
  return { 'done' }
end
`;

/** Gives whether it wrote, and then a reply for each unit that it ran: see `program.ts`. */
const MAIN = `
local function waitMsOf(result)
  if result[1] == 'cost_too_high' then return NEVER end
  if result[1] == 'out_of_bounds' then return math.max(0, result[3]) end
  if result[1] ~= 'rate_limited' then return 0 end
  local longestMs = 0
  for i = 3, #result do longestMs = math.max(longestMs, tonumber(result[i]:match('%d+$'))) end
  return longestMs
end

-- Follows longestWait of the embedded store. A refused transaction's changes are never written.
local function longestWait(instructions, first, refusal)
  local index, cause = first, refusal
  if waitMsOf(refusal) == 0 then return index, cause end
  for at = first, #instructions do
    local instruction = instructions[at]
    if not instruction.op:find('^cache') then
      local result = at == first and refusal or handlers[instruction.op](instruction)
      if waitMsOf(result) > waitMsOf(cause) then index, cause = at, result end
      if result[1] == 'rate_limited' and at < #instructions then
        instruction.force = true
        handlers[instruction.op](instruction)
      end
    end
  end
  return index, cause
end

local function runUnit(unit)
  local record = unit.once and copyOf(unit.once, readRecord)
  if record and record.fields then
    if record.fields[1] ~= unit.fingerprint then return { 'refused', 0, 'idempotency_mismatch' } end
    if not record.write then change(record, rewriteExpiry) end
    return { 'replayed', unpack(record.fields, 2) }
  end

  local reply, deletes, instructions = nil, false, unit.instructions
  for index = 1, #instructions do
    local instruction = instructions[index]
    local result, isRefused = handlers[instruction.op](instruction)
    if not result then return nil end
    if isRefused or (unit.needsKey and result[1] == 'absent') then
      local at, cause = longestWait(unit.instructions, index, result)
      return { 'refused', at - 1, unpack(cause) }
    end
    deletes = deletes or instruction.op == 'counter.delete' or instruction.op == 'cache.delete'
      or instruction.op == 'limit.reset'
    for field = 1, reply and #result or 0 do reply[#reply + 1] = result[field] end
    reply = reply or { 'applied', unpack(result) }
  end
  if record or (unit.session and unit.keeps == 'verdict') then
    if (replyBytes > 0 or not deletes) and not hasRoom() then
      return { 'refused', 0, 'out_of_memory' }
    end
  end
  if record then
    setRecord(record, { unit.fingerprint, unpack(reply, 2) }, now + program.idempotencyTtlMs)
  end
  return reply
end

local function runInSession(unit)
  local session = copyOf(unit.session, readSession)
  local earlier = earlierReply(session, unit)
  if earlier then return earlier end
  local reply = runUnit(unit)
  if reply then recordReply(session, unit, reply) end
  return reply
end

local replies, places, at = { 0 }, program.places, 1
for _ = 1, program.units do
  local unit = program.shapes[places[at]]
  local instructions = unit.instructions
  unit.position = places[at + 1]
  for index = 1, #instructions do
    at = at + 2
    instructions[index].key, instructions[index].unpublished = places[at], places[at + 1]
  end
  at = at + 2
  local reply = (unit.session and runInSession or runUnit)(unit)
  if not reply then break end
  replies[#replies + 1] = reply
  if reply[1] == 'refused' then
    -- A lone instruction that refuses has changed nothing, and a transaction is alone in its program.
    if program.units == 1 and not unit.session then return replies end
    if program.stopsAtRefusal then break end
  end
end
if #changed > 0 and not program.isDryRun then
  commit()
  replies[1] = 1
end
return replies
`;

export const INTERPRETER = script(
  NUMBERS,
  PLAN,
  COUNTERS,
  CACHE,
  LEASES,
  LIMITS,
  IDEMPOTENCY,
  SESSIONS,
  MAIN,
);
