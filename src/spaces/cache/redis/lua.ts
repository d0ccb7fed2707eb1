import { MAX_REPLY_BYTES } from '../../../store/bounds.js';

/**
 * What each cache operation makes of its key. A lease lives in the hash of its entry, so any put or
 * delete ends it at the same time. A value is read only for a reply.
 */
const ENTRIES = `
local function readEntry(name)
  local etag, contentType, encoding, fresh, stale, lease, leased, notFound = unpack(redis.call(
    'HMGET', name, 'etag', 'type', 'encoding', 'fresh', 'stale', 'lease', 'leased', 'notFound'))
  local entry = { leaseBefore = lease }
  if etag and now < (tonumber(stale) or NEVER) then
    entry.content = {
      etag = etag, type = contentType or nil, encoding = encoding or nil,
      fresh = tonumber(fresh) or NEVER, stale = tonumber(stale) or NEVER,
    }
  end
  if lease and now < tonumber(leased) then entry.lease, entry.leased = lease, tonumber(leased) end
  if notFound and now < tonumber(notFound) then entry.notFound = tonumber(notFound) end
  return entry
end

local function writeEntry(entry)
  local name, content = entry.name, entry.content
  if content and not content.value then
    redis.call('HDEL', name, 'fresh', 'stale', 'lease', 'leased', 'notFound')
  else
    redis.call('DEL', name)
  end

  local fields, endMs = {}, 0
  local function set(field, value)
    if not value then return end
    if type(value) == 'number' then
      endMs = math.max(endMs, value)
      if value == NEVER then return end
      value = whole(value)
    end
    fields[#fields + 1] = field
    fields[#fields + 1] = value
  end
  for field, value in pairs(content or {}) do set(field, value) end
  set('lease', entry.lease)
  set('leased', entry.leased)
  set('notFound', entry.notFound)
  if #fields > 0 then
    redis.call('HSET', name, unpack(fields))
    if endMs == NEVER then redis.call('PERSIST', name)
    else redis.call('PEXPIREAT', name, whole(endMs)) end
  end
  if entry.leaseBefore and entry.leaseBefore ~= entry.lease then
    -- If an ACL forbids it, the waiters still have their timers.
    redis.pcall('PUBLISH', program.channel, entry.leaseBefore)
  end
end

local function setEntry(entry, content, lease, leased, notFound)
  entry.content, entry.lease, entry.leased, entry.notFound = content, lease, leased, notFound
  change(entry, writeEntry)
end

local function freshOf(entry)
  return entry.content and now < entry.content.fresh and entry.content
end

local function matches(content, match)
  if not content then return false end
  if match == '*' then return true end
  for _, etag in ipairs(match) do
    if etag == content.etag then return true end
  end
  return false
end

local function sizeOf(entry)
  local value = entry.content.value
  return value and #value or redis.call('HSTRLEN', entry.name, 'value')
end

local function withContent(result, entry)
  local content = entry.content
  local value = content.value or redis.call('HGET', entry.name, 'value')
  replyBytes = replyBytes + #value
  for _, field in ipairs({ value, content.type or '', content.encoding or '', content.etag }) do
    result[#result + 1] = field
  end
  return result
end

local function isTooLarge(entry)
  return program.roomBytes and replyBytes + sizeOf(entry) > program.roomBytes
end

local function contentOf(instruction, fresh)
  return {
    value = ARGV[instruction.blob], type = instruction.contentType,
    encoding = instruction.contentEncoding,
    etag = instruction.etag, fresh = fresh, stale = fresh + (instruction.staleMs or 0),
  }
end

handlers['cache.get'] = function(instruction)
  if replyBytes > ${MAX_REPLY_BYTES} then return { 'reply_too_large' } end
  local entry = copyOf(instruction.key, readEntry)
  if not freshOf(entry) then return { 'absent' } end
  if isTooLarge(entry) then return nil end
  return withContent({ 'entry', ttl(entry.content.fresh) }, entry)
end

handlers['cache.put'] = function(instruction)
  local entry = copyOf(instruction.key, readEntry)
  if instruction.lease and instruction.lease ~= entry.lease then return { 'lease_lost' }, true end
  local fresh = freshOf(entry)
  if (instruction.ifMatch and not matches(fresh, instruction.ifMatch))
    or (instruction.ifNoneMatch and matches(fresh, instruction.ifNoneMatch)) then
    return { 'precondition_failed' }, true
  end
  if not hasRoom() then return { 'out_of_memory' }, true end
  setEntry(entry, contentOf(instruction, expiryFor(instruction)))
  return { 'stored', fresh and 0 or 1, instruction.etag }
end

handlers['cache.touch'] = function(instruction)
  local entry = copyOf(instruction.key, readEntry)
  local content = freshOf(entry)
  if not content then return { 'absent' } end
  local staleMs = content.fresh == NEVER and 0 or content.stale - content.fresh
  content.fresh = expiryFor(instruction)
  content.stale = content.fresh + staleMs
  setEntry(entry, content)
  return { 'done' }
end

handlers['cache.delete'] = function(instruction)
  local entry = copyOf(instruction.key, readEntry)
  local fresh = freshOf(entry)
  if instruction.ifMatch and not matches(fresh, instruction.ifMatch) then
    return { 'precondition_failed' }, true
  end
  -- Even when the answer is "absent": a stale value or a lease goes too.
  setEntry(entry, nil)
  return { fresh and 'done' or 'absent' }
end

handlers['cache.describe'] = function(instruction)
  local entry = copyOf(instruction.key, readEntry)
  local content = freshOf(entry)
  return content and { sizeOf(entry), content.etag, ttl(content.fresh) } or {}
end

handlers['cache.dump'] = function(instruction)
  local entry = copyOf(instruction.key, readEntry)
  if not entry.content then return {} end
  return withContent({ time(entry.content.fresh), time(entry.content.stale) }, entry)
end

handlers['cache.restore'] = function(instruction)
  local content = contentOf(instruction, instruction.untilMs or after(instruction.ttlMs))
  if content.stale <= now then content = nil end
  if content and not hasRoom() then return { 'out_of_memory' }, true end
  setEntry(copyOf(instruction.key, readEntry), content)
  return { 'done' }
end
`;

/** Time enough for the waiters on every instance to wake up and read the holder's note. */
const NOTE_TTL_MS = 10_000;

const LEASES = `
local function writeNote(note)
  redis.call('SET', note.name, note.text, 'PX', ${NOTE_TTL_MS})
end

handlers['lease.acquire'] = function(instruction)
  local entry = copyOf(instruction.key, readEntry)
  if freshOf(entry) then return handlers['cache.get'](instruction) end
  if instruction.forLoader and entry.notFound then return { 'absent' } end
  local outcome = entry.lease and 'computing' or 'leased'
  if not entry.lease then
    if not hasRoom() then return { 'out_of_memory' }, true end
    setEntry(entry, entry.content, instruction.lease, now + instruction.holdMs)
  end
  local result = { outcome, entry.lease, entry.leased - now }
  if not entry.content then return result end
  result[4] = now - entry.content.fresh
  return withContent(result, entry)
end

handlers['lease.extend'] = function(instruction)
  local entry = copyOf(instruction.key, readEntry)
  if entry.lease ~= instruction.lease then return { 'lease_lost' }, true end
  setEntry(entry, entry.content, instruction.lease, now + instruction.holdMs)
  return { 'done' }
end

handlers['lease.release'] = function(instruction)
  local entry = copyOf(instruction.key, readEntry)
  if entry.lease ~= instruction.lease then return { 'lease_lost' }, true end
  if instruction.blob then
    change({ name = KEYS[instruction.companion], text = ARGV[instruction.blob] }, writeNote)
  end
  local notFoundMs = instruction.notFoundMs
  if notFoundMs then setEntry(entry, nil, nil, nil, notFoundMs > 0 and now + notFoundMs or nil)
  else setEntry(entry, entry.content) end
  return { 'done' }
end

handlers['lease.look'] = function(instruction)
  local entry = copyOf(instruction.key, readEntry)
  if entry.lease == instruction.lease then return { entry.leased - now } end
  return { 0, redis.call('GET', KEYS[instruction.companion]) or nil }
end
`;

export const LUA = ENTRIES + LEASES;
