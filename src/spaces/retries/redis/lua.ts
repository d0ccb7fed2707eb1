/**
 * A session's record is JSON: the latest request's sequence and fingerprint, and what its units came
 * to. What a unit `keeps` there is in `program.ts`.
 */
export const SESSIONS = `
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

-- The reply of a unit that must not run, if it is one.
local function earlierReply(session, unit)
  local record = session.record
  if record and record.sequence > program.sequence then return { 'refused', 0, 'stale_sequence' } end
  if not isLatest(record) then return nil end
  if record.fingerprint ~= program.fingerprint then return { 'refused', 0, 'idempotency_mismatch' } end
  -- What this very program has recorded is of earlier positions.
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
  if isRefused and unit.keeps == 'verdict' then discardChanges() end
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
`;
