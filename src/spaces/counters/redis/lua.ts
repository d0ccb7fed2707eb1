import { COUNTER_MAX, COUNTER_MIN } from '../../../store/bounds.js';
import { NUMBERS } from './numbers.js';

/**
 * A counter is a string of digits. Each write also adds to its bucket's hash of unpublished
 * increments, under `+key` or `-key`, where `feed.ts` finds it.
 */
export const LUA = `
${NUMBERS}
local function readCounter(name)
  local value = redis.call('GET', name)
  local untilMs = value and expiryOf(name)
  if not value or now >= untilMs then value, untilMs = nil, NEVER end
  -- Every field is there from the start, since a table that grows is built anew.
  return { value = value, untilMs = untilMs, name = name, write = false, up = false, down = false, unpublished = false }
end

local function writeCounter(counter)
  local name = counter.name
  if not counter.value then redis.call('DEL', name)
  elseif counter.untilMs == NEVER then redis.call('SET', name, counter.value)
  else redis.call('SET', name, counter.value, 'PXAT', whole(counter.untilMs)) end
  local key = name:sub(program.headLength + 1)
  if counter.up then addUnpublished(counter.unpublished, '+' .. key, counter.up) end
  if counter.down then addUnpublished(counter.unpublished, '-' .. key, counter.down) end
end

-- An increment of 0 tells the publishers that the value has changed.
local function setCounter(counter, instruction, value, untilMs)
  local by, sum = instruction.by or '0', 'up'
  if by:byte() == 45 then by, sum = by:sub(2), 'down' end
  counter[sum] = counter[sum] and add(counter[sum], by) or by
  counter.value, counter.untilMs = value, untilMs
  counter.unpublished = KEYS[instruction.companion]
  change(counter, writeCounter)
  return { 'counter', value, ttl(untilMs) }
end

handlers['counter.get'] = function(instruction)
  local counter = copyOf(instruction.key, readCounter)
  return counter.value and { 'counter', counter.value, ttl(counter.untilMs) } or { 'absent' }
end

handlers['counter.increment'] = function(instruction)
  local counter = copyOf(instruction.key, readCounter)
  local before, untilMs = counter.value or '0', counter.untilMs
  local value = add(before, instruction.by)
  local isDown = instruction.by:byte() == 45
  if (isDown and instruction.min and isLess(value, instruction.min))
    or (not isDown and instruction.by ~= '0'
      and instruction.max and isLess(instruction.max, value)) then
    return { 'out_of_bounds', before, ttl(untilMs) }, true
  end
  if #value > 18 and (isLess(value, '${COUNTER_MIN}') or isLess('${COUNTER_MAX}', value)) then
    return { 'overflow', before, ttl(untilMs) }, true
  end
  if not hasRoom() then return { 'out_of_memory' }, true end
  return setCounter(counter, instruction, value,
    untilMs == NEVER and expiryFor(instruction) or untilMs)
end

handlers['counter.set'] = function(instruction)
  local counter = copyOf(instruction.key, readCounter)
  local before = counter.value or '0'
  if instruction.expect and instruction.expect ~= before then
    return { 'unexpected', before }, true
  end
  if not hasRoom() then return { 'out_of_memory' }, true end
  return setCounter(counter, instruction, instruction.value,
    instruction.keepsExpiry and counter.untilMs or expiryFor(instruction))
end

handlers['counter.delete'] = function(instruction)
  local last = handlers['counter.get'](instruction)
  if last[1] == 'counter' then setCounter(copies[instruction.key], instruction, nil, NEVER) end
  return last
end

handlers['counter.dump'] = function(instruction)
  local counter = copyOf(instruction.key, readCounter)
  return counter.value and { counter.value, time(counter.untilMs) } or {}
end

handlers['counter.restore'] = function(instruction)
  local untilMs = instruction.untilMs or NEVER
  local value = now < untilMs and instruction.value or nil
  if value and not hasRoom() then return { 'out_of_memory' }, true end
  setCounter(copyOf(instruction.key, readCounter), instruction, value, value and untilMs or NEVER)
  return { 'done' }
end
`;
