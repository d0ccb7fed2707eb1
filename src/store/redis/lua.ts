/**
 * The script that runs a program inside Redis, put together from the Lua of each key space.
 *
 * A space's Lua sets `handlers[name]` to a function of an instruction. That gives the fields of a
 * result, and then true if it refuses; or nil if the reply has no room for its value. A handler
 * writes nothing itself. It changes the copy that `copyOf` gives, and calls `change`. The copies are
 * written at the very end, because Redis undoes nothing when a script stops half-way.
 *
 * A handler that lacks a fact which only the service knows adds a question to `questions`, and goes on
 * with a guess. The run then writes nothing, and is repeated with the fact in `program.answers`.
 */
import type { KeySpaces, SavedSpace } from '../key-spaces.js';
import { LOCALS, type Script, script, SET_NOW } from './script.js';

/** What the handlers work with. */
const SHARED = `
local program = cjson.decode(ARGV[1])
local NEVER = math.huge
local now = program.now
${SET_NOW}

local function whole(number) return format('%d', number) end
-- A time of \`NEVER\` is no expiry, which a reply gives as -1.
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

-- A full Redis refuses only a script's first write, and only if that command can take memory.
-- So this tries a SET whose condition fails: it changes nothing, and is refused if Redis is full.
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

-- The copy of KEYS[index]. The first to ask for it makes it with \`read\`.
local function copyOf(index, read)
  local copy = copies[index]
  if not copy then
    copy = read(KEYS[index])
    copy.name = KEYS[index]
    copies[index] = copy
  end
  return copy
end

-- Has \`commit\` call \`write\` with the copy.
local function change(copy, write)
  if not copy.write then changed[#changed + 1] = copy end
  copy.write = write
end

local function commit()
  -- A full Redis accepts all writes after a first one that cannot take memory. Starting with one
  -- that changes nothing lets a delete leave its retry record there. No key expires before time 0.
  if isFull ~= false then redis.call('PEXPIREAT', KEYS[1], '0', 'GT') end
  for at = 1, #changed do changed[at].write(changed[at]) end
end

-- The bytes of the values in the reply so far. A handler that gives a value adds to it.
local replyBytes = 0

-- Whether the running unit has settled or renewed an open hold. Work that was admitted must be able
-- to end and be charged in a full Redis. That opens no hold, so there are only so many to settle.
local hasSettled, hasRenewed = false, false

-- Nil, or the name of the space that can answer, by question.
local questions

local handlers, guards = {}, {}
`;

/** `waits` is Lua that fills the table of that name. It runs only for a refused transaction. */
const runningUnits = (waits: string): string => `
-- A transaction that must wait for the instruction at \`first\` may have to wait longer for a later
-- one. This finds the longest wait, as the embedded engine does. Its changes are never written.
local function longestWait(instructions, first, refusal)
  if first == #instructions then return first, refusal end
  local waits = {}
  ${waits}
  local index, cause, longestMs = first, refusal, 0
  for at = first, #instructions do
    local instruction = instructions[at]
    local waitMsOf = waits[instruction.op]
    if waitMsOf then
      local result = at == first and refusal or handlers[instruction.op](instruction)
      local waitMs = waitMsOf(result, instruction)
      if waitMs > longestMs then index, cause, longestMs = at, result, waitMs end
    end
    if longestMs == 0 then break end
  end
  return index, cause
end

-- A transaction is alone in its program, so all the changes so far are its own, and are dropped.
local function refuse(index, cause)
  if program.units == 1 then changed = {} end
  return { 'refused', index - 1, unpack(cause) }
end

local function runUnit(unit)
  local reply, instructions = nil, unit.instructions
  hasSettled, hasRenewed = false, false
  for index = 1, #instructions do
    local instruction = instructions[index]
    local result, isRefused = handlers[instruction.op](instruction)
    if not result then return nil end
    if isRefused or (unit.needsKey and result[1] == 'absent') then
      return refuse(longestWait(instructions, index, result))
    end
    for field = 1, reply and #result or 0 do reply[#reply + 1] = result[field] end
    reply = reply or { 'applied', unpack(result) }
  end
  return reply
end
`;

/** Gives whether it wrote, and then a reply for each unit that it ran; or else its questions as JSON. */
const MAIN = `
local replies, places, at = { 0 }, program.places, 1
for _ = 1, program.units do
  local unit = program.shapes[places[at]]
  local instructions = unit.instructions
  unit.position = places[at + 1]
  for index = 1, #instructions do
    at = at + 2
    instructions[index].key, instructions[index].companion = places[at], places[at + 1]
  end
  at = at + 2
  local reply = (guards[unit.guard] or runUnit)(unit)
  if not reply then break end
  replies[#replies + 1] = reply
  if program.stopsAtRefusal and reply[1] == 'refused' then break end
end
if questions then return cjson.encode(questions) end
if #changed > 0 and not program.isDryRun then
  commit()
  replies[1] = 1
end
return replies
`;

export function interpreterScript({ names, modules }: KeySpaces): Script {
  const waitsOf = (space: SavedSpace): string => {
    const { waitMsLua, operations } = modules[space].redis;
    if (waitMsLua === null) return '';
    const entries = Object.keys(operations).map((op) => `waits['${op}'] = waitMs`);
    return [`local function waitMs(result, instruction)`, waitMsLua, 'end', ...entries].join('\n');
  };
  // Lua builds its functions anew in every run, so a program skips the spaces that it does not use.
  const blocks = names.map(
    (space) => `if program.uses['${space}'] then\n${modules[space].redis.lua}\nend`,
  );
  return script(LOCALS, SHARED, runningUnits(names.map(waitsOf).join('\n')), ...blocks, MAIN);
}
