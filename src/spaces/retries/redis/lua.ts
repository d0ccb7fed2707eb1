/** The guards that run a unit at most once, and the records that they keep. */

/** Finds the sequence number in a session's record without decoding it, as its replies may be long. */
export const SEQUENCE_IN = `
local function sequenceIn(text)
  local _, last = text:find('"sequence":', 1, true)
  return last and tonumber(text:match('^[^,}]+', last + 1))
end
`;

const RUN_RECORDED = `
local function clone(value)
  if type(value) ~= 'table' then return value end
  local copy = {}
  for name, member in pairs(value) do copy[name] = clone(member) end
  return copy
end

-- Gives a function that takes back what the unit's handlers do, and keeps what earlier units did.
local function checkpoint(unit)
  local changes, bytes, saved = #changed, replyBytes, {}
  for _, instruction in ipairs(unit.instructions) do
    for _, index in ipairs({ instruction.key, instruction.companion }) do
      saved[index] = clone(copies[index]) or false
    end
  end
  return function()
    replyBytes = bytes
    for at = #changed, changes + 1, -1 do changed[at] = nil end
    for index, before in pairs(saved) do
      for at = 1, #changed do
        if changed[at] == copies[index] then changed[at] = before end
      end
      copies[index] = before or nil
    end
  end
end

-- Runs a unit whose results need room in a record. In a full Redis it runs too, since a refusal
-- needs no record, but is then taken back. Only a unit that removes a key, or settles or renews
-- an open hold, still gets its record there, unless that record would hold a value.
local function runRecorded(unit)
  if hasRoom() then return runUnit(unit) end
  local undo, bytesBefore = checkpoint(unit), replyBytes
  local reply = runUnit(unit)
  local mustPass = unit.removes or hasSettled or hasRenewed
  if not reply or reply[1] == 'refused' or (mustPass and replyBytes == bytesBefore) then
    return reply
  end
  undo()
  return refuse(1, { 'out_of_memory' })
end
`;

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

guards.keyed = function(unit)
  local record = copyOf(unit.record, readRecord)
  if record.fields then
    if record.fields[1] ~= unit.fingerprint then return { 'refused', 0, 'idempotency_mismatch' } end
    if not record.write then change(record, rewriteExpiry) end
    return { 'replayed', unpack(record.fields, 2) }
  end
  local reply = runRecorded(unit)
  if reply and reply[1] == 'applied' then
    setRecord(record, { unit.fingerprint, unpack(reply, 2) }, now + program.idempotencyTtlMs)
  end
  return reply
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

/**
 * A session's record is JSON: the latest request's sequence and fingerprint, and the replies of its
 * units. `Kept` in `store/redis/parts.ts` says which replies.
 */
const SESSIONS = `
${SEQUENCE_IN}
local function readSession(name)
  local text = redis.call('GET', name)
  local isStored = text and now < expiryOf(name)
  local record = isStored and sequenceIn(text) >= program.sequence and cjson.decode(text) or nil
  return { record = record, isStored = isStored }
end

local function writeSession(session)
  local untilMs = whole(now + program.idempotencyTtlMs)
  redis.call('SET', session.name, cjson.encode(session.record), 'PXAT', untilMs)
end

local function isLatest(record) return record and record.sequence == program.sequence end

-- The reply to a unit that must not run: a repeat, or one of an older or a different request.
local function earlierReply(session, unit)
  local record = session.record
  if record and record.sequence > program.sequence then return { 'refused', 0, 'stale_sequence' } end
  if not isLatest(record) then return nil end
  if record.fingerprint ~= program.fingerprint then return { 'refused', 0, 'idempotency_mismatch' } end
  -- A record that this program began holds only units before this one.
  if session.isNew then return nil end
  local reply = record.replies[whole(unit.position)]
  if not reply and (unit.keeps ~= 'position' or unit.position > record.position) then return nil end
  -- WAIT covers only what its own connection wrote, so a replay writes too.
  change(session, writeSession)
  if not reply then return { 'applied', 'done' } end
  if reply[1] == 'applied' then return { 'replayed', unpack(reply, 2) } end
  return unit.keeps == 'reply' and { 'replayed', unpack(reply, 3) } or reply
end

local function recordReply(session, unit, reply)
  local isRefused = reply[1] == 'refused'
  if isRefused and unit.keeps ~= 'reply' and reply[3] == 'out_of_memory' then return end
  if not isLatest(session.record) then
    session.record = { sequence = program.sequence, fingerprint = program.fingerprint, replies = {} }
    session.isNew = true
  end
  session.record.position = unit.position
  if isRefused or unit.keeps ~= 'position' then
    session.record.replies[whole(unit.position)] = reply
  end
  -- A full Redis takes a new record only for the sake of a change.
  if session.isStored or #changed > 0 or hasRoom() then change(session, writeSession) end
end

guards.session = function(unit)
  local session = copyOf(unit.record, readSession)
  local earlier = earlierReply(session, unit)
  if earlier then return earlier end
  local reply = (unit.keeps == 'verdict' and runRecorded or runUnit)(unit)
  if reply then recordReply(session, unit, reply) end
  return reply
end
`;

export const LUA = RUN_RECORDED + IDEMPOTENCY + SESSIONS;
