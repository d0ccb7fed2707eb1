/**
 * What the handlers work on. They change copies of keys, and `commit` writes those at the very end,
 * because Redis undoes nothing when a script stops half-way.
 */
export const PLAN = `
local program = cjson.decode(ARGV[1])
local NEVER = math.huge
local now = program.now
if not now then
  local time = redis.call('TIME')
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end

local function whole(number) return format('%d', number) end
local function after(ms) return ms and now + ms or NEVER end
local function expiryFor(instruction)
  local atMs = instruction.expiresAtMs
  return atMs and math.max(atMs, now + 1) or after(instruction.ttlMs)
end
local function ttl(untilMs) return untilMs == NEVER and -1 or untilMs - now end
local function time(untilMs) return untilMs == NEVER and -1 or untilMs end

local function expiryOf(name)
  local untilMs = redis.call('PEXPIRETIME', name)
  return untilMs == -1 and NEVER or untilMs
end

-- A full Redis refuses only the first write of a script, and only if it could take memory. So
-- one such write, which changes nothing, finds out whether it is full.
local isFull
local function hasRoom()
  if program.mayOverfill then return true end
  if isFull == nil then
    local never = redis.call('EXISTS', KEYS[1]) == 1 and 'NX' or 'XX'
    local reply = redis.pcall('SET', KEYS[1], '', never)
    isFull = type(reply) == 'table' and reply.err ~= nil
    if isFull and not reply.err:find('OOM', 1, true) then error(reply) end
  end
  return not isFull
end

local copies, changed = {}, {}

local function copyOf(index, read)
  local copy = copies[index]
  if not copy then
    copy = read(KEYS[index])
    copy.name = KEYS[index]
    copies[index] = copy
  end
  return copy
end

local function change(copy, write)
  if not copy.write then changed[#changed + 1] = copy end
  copy.write = write
end

local function discardChanges() changed = {} end

local function commit()
  -- And one of the other kind lets a delete leave its idempotency record in a full Redis.
  if isFull ~= false then
    local name = KEYS[1]
    if redis.call('EXISTS', name) == 1 then redis.call('RENAMENX', name, name)
    else redis.call('DEL', name) end
  end
  for at = 1, #changed do changed[at].write(changed[at]) end
end

local handlers = {}
`;
