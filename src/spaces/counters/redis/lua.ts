import { COUNTER_MAX, COUNTER_MIN } from '../../../store/bounds.js';
import { MAX_HOLDS_PER_KEY } from '../../../store/holds.js';
import { HOLDS, MAX_PLAIN_LENGTH } from './holds.js';
import { NUMBERS } from './numbers.js';

/**
 * A counter is a string of digits, and then any holds. Each write also adds to its bucket's hash of
 * unpublished increments, under `+key` or `-key`, where `feed.ts` finds it.
 */
export const LUA = `
${NUMBERS}
${HOLDS}
local function readCounter(name)
  local value = redis.call('GET', name)
  local untilMs = value and expiryOf(name)
  if not value or now >= untilMs then value, untilMs = nil, NEVER end
  local holds = false
  if value and #value > ${MAX_PLAIN_LENGTH} then value, holds = parseStored(value) end
  -- Every field is there from the start, since a table that grows is built anew.
  return { value = value, holds = holds, untilMs = untilMs, name = name, write = false, up = false, down = false, unpublished = false }
end

local function writeCounter(counter)
  local name, text, holds = counter.name, counter.value, counter.holds
  if holds and holds.count > 0 then
    text = format('%s holds:%s,%s,%d,%d', text, holds.up, holds.down, holds.count, holds.firstMs) .. holds.entries
  end
  if not text then redis.call('DEL', name)
  elseif counter.untilMs == NEVER then redis.call('SET', name, text)
  else redis.call('SET', name, text, 'PXAT', whole(counter.untilMs)) end
  local key = name:sub(program.headLength + 1)
  if counter.up then addUnpublished(counter.unpublished, '+' .. key, counter.up) end
  if counter.down then addUnpublished(counter.unpublished, '-' .. key, counter.down) end
end

-- A result's value, and after it what there is to say of holds. \`index.ts\` reads it.
local function described(value, holds, holdId, opened, settled, ranOut)
  if not holds then return value end
  local held = holds.count > 0 and add(holds.up, holds.down) or ''
  return format('%s,%s,%s,%d,%d,%d', value, held, holdId or '', opened or 0, settled or 0, ranOut or 0)
end

-- An increment of 0 tells the publishers that the value has changed.
local function setCounter(counter, instruction, by, value, untilMs, holds)
  local sum = 'up'
  if by:byte() == 45 then by, sum = by:sub(2), 'down' end
  counter[sum] = counter[sum] and add(counter[sum], by) or by
  counter.value, counter.untilMs, counter.holds = value, untilMs, holds or false
  counter.unpublished = KEYS[instruction.companion]
  change(counter, writeCounter)
end

local function isOutOfRange(value)
  return #value > 18 and (isLess(value, '${COUNTER_MIN}') or isLess('${COUNTER_MAX}', value))
end

handlers['counter.get'] = function(instruction)
  local counter = copyOf(instruction.key, readCounter)
  local value, expect = counter.value or '0', instruction.expect
  if (instruction.ifPresent and not counter.value) or (expect and expect ~= value) then
    return { 'unexpected', described(value, counter.holds) }, true
  end
  if not counter.value then return { 'absent' } end
  return { 'counter', described(value, counter.holds), ttl(counter.untilMs) }
end

-- It follows \`embedded/judge.ts\`.
handlers['counter.increment'] = function(instruction)
  local counter = copyOf(instruction.key, readCounter)
  local before, untilMs, holds = counter.value or '0', counter.untilMs, counter.holds
  local by, holdId, settle = instruction.by, instruction.holdId, instruction.settle
  local value, isDown = add(before, by), by:byte() == 45
  local reach, isCovered, others, own = value, by == '0'
  if holds or holdId or settle then
    others, own = without(holds, holdId or settle)
    if settle and not own and not instruction.force then return { 'hold_lost' }, true end
    reach = add(value, isDown and others.down or others.up)
    if own and not isCovered then isCovered = not isLess(isDown and by or own, isDown and own or by) end
  end
  if not isCovered and ((isDown and instruction.min and isLess(reach, instruction.min))
    or (not isDown and instruction.max and isLess(instruction.max, reach))) then
    return { 'out_of_bounds', described(before, holds), ttl(untilMs) }, true
  end
  if isOutOfRange(reach) then return { 'overflow', described(before, holds), ttl(untilMs) }, true end
  if holdId and others.count >= ${MAX_HOLDS_PER_KEY} then return { 'too_many_holds' }, true end
  -- Refusing an increment that goes with a settle would undo the settle too.
  if own and settle then hasSettled = true
  elseif own then hasRenewed = true
  elseif (holdId or not hasSettled) and not hasRoom() then return { 'out_of_memory' }, true end

  if holdId then
    local endMs = now + instruction.holdMs
    others.entries = others.entries .. format('%s,%d,%s;', holdId, endMs, by)
    if others.count == 0 or endMs < others.firstMs then others.firstMs = endMs end
    tally(others, by, 1)
    value, by = before, '0'
  end
  if untilMs == NEVER then untilMs = expiryFor(instruction) end
  setCounter(counter, instruction, by, value, untilMs, others)
  local opened, settled = holdId and not own and 1, settle and own and 1
  return { 'counter', described(value, others, holdId, opened, settled, holds and holds.ranOut), ttl(untilMs) }
end

handlers['counter.set'] = function(instruction)
  local counter = copyOf(instruction.key, readCounter)
  local before, holds, value = counter.value or '0', counter.holds, instruction.value
  if instruction.expect and instruction.expect ~= before then
    return { 'unexpected', described(before, holds) }, true
  end
  if holds and (isOutOfRange(add(value, holds.up)) or isOutOfRange(add(value, holds.down))) then
    return { 'overflow', described(before, holds), ttl(counter.untilMs) }, true
  end
  if not hasRoom() then return { 'out_of_memory' }, true end
  local untilMs = instruction.keepsExpiry and counter.untilMs or expiryFor(instruction)
  setCounter(counter, instruction, '0', value, untilMs, holds and without(holds))
  return { 'counter', described(value, holds, nil, 0, 0, holds and holds.ranOut), ttl(untilMs) }
end

handlers['counter.delete'] = function(instruction)
  local counter = copyOf(instruction.key, readCounter)
  local value, untilMs, holds = counter.value, counter.untilMs, counter.holds
  if not value then return { 'absent' } end
  setCounter(counter, instruction, '0', nil, NEVER)
  return { 'counter', described(value, holds, nil, 0, 0, holds and holds.ranOut), ttl(untilMs) }
end

-- A listing uses it too, and works out the times left from the time that it gives.
handlers['counter.dump'] = function(instruction)
  local counter = copyOf(instruction.key, readCounter)
  if not counter.value then return {} end
  local holds = counter.holds
  return { counter.value, time(counter.untilMs), now, holds and holds.count > 0 and holds.entries or nil }
end

handlers['counter.restore'] = function(instruction)
  local untilMs, holds = instruction.untilMs or NEVER, nil
  local value = now < untilMs and instruction.value or nil
  if value and not hasRoom() then return { 'out_of_memory' }, true end
  if value and #value > ${MAX_PLAIN_LENGTH} then value, holds = parseStored(value) end
  setCounter(copyOf(instruction.key, readCounter), instruction, '0', value, value and untilMs or NEVER,
    holds and without(holds))
  return { 'done' }
end
`;
