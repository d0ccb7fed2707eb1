import { COUNTER_MAX, COUNTER_MIN } from '../../limits.js';

/** What each counter operation makes of its key. A rule gives a result, and true if it refuses. */
export const COUNTERS = `
local function readCounter(name)
  local value = redis.call('GET', name)
  local untilMs = value and expiryOf(name)
  if value and now < untilMs then return { value = value, untilMs = untilMs } end
  return { untilMs = NEVER }
end

local function writeCounter(counter)
  local name = counter.name
  if not counter.value then redis.call('DEL', name)
  elseif counter.untilMs == NEVER then redis.call('SET', name, counter.value)
  else redis.call('SET', name, counter.value, 'PXAT', whole(counter.untilMs)) end

  local key = name:sub(program.headLength + 1)
  for sign, sum in pairs(counter.sums) do
    local before = redis.call('HGET', counter.steps, sign .. key)
    redis.call('HSET', counter.steps, sign .. key, before and add(before, sum) or sum)
  end
end

-- A step of 0 tells the publishers that the value has changed.
local function setCounter(counter, step, value, untilMs)
  local by, sign = step.by or '0', '+'
  if by:byte() == 45 then by, sign = by:sub(2), '-' end
  local sums = counter.sums or {}
  sums[sign] = sums[sign] and add(sums[sign], by) or by
  counter.value, counter.untilMs, counter.sums, counter.steps = value, untilMs, sums, KEYS[step.steps]
  change(counter, writeCounter)
  return { 'counter', value, ttl(untilMs) }
end

rules['counter.get'] = function(step)
  local counter = copyOf(step.key, readCounter)
  return counter.value and { 'counter', counter.value, ttl(counter.untilMs) } or { 'absent' }
end

rules['counter.increment'] = function(step)
  local counter = copyOf(step.key, readCounter)
  local before, untilMs = counter.value or '0', counter.untilMs
  local value = add(before, step.by)
  local isDown = step.by:byte() == 45
  if (isDown and step.min and isLess(value, step.min))
    or (not isDown and step.by ~= '0' and step.max and isLess(step.max, value)) then
    return { 'out_of_bounds', before, ttl(untilMs) }, true
  end
  if #value > 18 and (isLess(value, '${COUNTER_MIN}') or isLess('${COUNTER_MAX}', value)) then
    return { 'overflow', before, ttl(untilMs) }, true
  end
  if not hasRoom() then return { 'out_of_memory' }, true end
  return setCounter(counter, step, value, untilMs == NEVER and after(step.ttlMs) or untilMs)
end

rules['counter.set'] = function(step)
  local counter = copyOf(step.key, readCounter)
  local before = counter.value or '0'
  if step.expect and step.expect ~= before then return { 'unexpected', before }, true end
  if not hasRoom() then return { 'out_of_memory' }, true end
  return setCounter(counter, step, step.value, after(step.ttlMs))
end

rules['counter.delete'] = function(step)
  local last = rules['counter.get'](step)
  if last[1] == 'counter' then setCounter(copies[step.key], step, nil, NEVER) end
  return last
end

rules['counter.dump'] = function(step)
  local counter = copyOf(step.key, readCounter)
  return counter.value and { counter.value, time(counter.untilMs) } or {}
end

rules['counter.restore'] = function(step)
  local untilMs = step.untilMs or NEVER
  local value = now < untilMs and step.value or nil
  if value and not hasRoom() then return { 'out_of_memory' }, true end
  setCounter(copyOf(step.key, readCounter), step, value, value and untilMs or NEVER)
  return { 'done' }
end
`;
