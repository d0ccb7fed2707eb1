/** Time enough for the waiters on every instance to wake up and read a holder's parting note. */
const NOTE_TTL_MS = 10_000;

export const LEASES = `
local function writeNote(note)
  redis.call('SET', note.name, note.text, 'PX', ${NOTE_TTL_MS})
end

rules['lease.acquire'] = function(step)
  local entry = copyOf(step.key, readEntry)
  if freshOf(entry) then return rules['cache.get'](step) end
  if step.forLoader and entry.notFound then return { 'absent' } end
  local outcome = entry.lease and 'computing' or 'leased'
  if not entry.lease then
    if not hasRoom() then return { 'out_of_memory' }, true end
    setEntry(entry, entry.content, step.lease, now + step.holdMs)
  end
  local result = { outcome, entry.lease, entry.leased - now }
  if not entry.content then return result end
  result[4] = now - entry.content.fresh
  return withContent(result, entry)
end

rules['lease.extend'] = function(step)
  local entry = copyOf(step.key, readEntry)
  if entry.lease ~= step.lease then return { 'lease_lost' }, true end
  setEntry(entry, entry.content, step.lease, now + step.holdMs)
  return { 'done' }
end

rules['lease.release'] = function(step)
  local entry = copyOf(step.key, readEntry)
  if entry.lease ~= step.lease then return { 'lease_lost' }, true end
  if step.note then change({ name = KEYS[step.note], text = ARGV[step.blob] }, writeNote) end
  local notFoundMs = step.notFoundMs
  if notFoundMs then setEntry(entry, nil, nil, nil, notFoundMs > 0 and now + notFoundMs or nil)
  else setEntry(entry, entry.content) end
  return { 'done' }
end

rules['lease.look'] = function(step)
  local entry = copyOf(step.key, readEntry)
  if entry.lease == step.lease then return { entry.leased - now } end
  return { 0, redis.call('GET', KEYS[step.note]) or nil }
end
`;
