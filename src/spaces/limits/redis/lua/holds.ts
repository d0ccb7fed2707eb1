/**
 * The open holds of one scope are a group: their `count`, their `amount`, and a `text` that has
 * `;ID AMOUNT UNTIL` for each, the first to run out first. They stay text, since a table for each hold
 * would cost more than all the rest of a take. A group is never changed, so a refusal leaves no trace.
 */
export const HOLDS = `
local ENTRY = ';(%S+) (%d+) (%d+)()'

local function groupOf(scope, count, amount, text)
  return { scope = scope, count = count, amount = amount, text = text }
end

-- The group with \`text\`, which lacks \`count\` of its holds, of \`amount\` together.
local function reduced(group, count, amount, text)
  amount = group.amount - amount
  -- Only an import can bring a sum so large that it was rounded.
  if group.amount >= 2 ^ 53 then
    amount = 0
    for _, each in text:gmatch(ENTRY) do amount = amount + each end
  end
  return groupOf(group.scope, group.count - count, amount, text)
end

-- Gives the groups of the holds that are open, and how many others have run out.
function Extras.parseHolds(lines)
  local groups, ranOut, at = {}, 0, 1
  while at <= #lines do
    local scope, count, amount, start = lines:match('^(%S+) (%d+) (%d+)()', at)
    local stop, over, overAmount = lines:find('\\n', start, true), 0, 0
    while start < stop do
      local _, each, untilMs, following = lines:match(ENTRY, start)
      if now < untilMs + 0 then break end
      start, over, overAmount = following, over + 1, overAmount + each
    end
    if start < stop then
      local group = groupOf(scope, count + 0, amount + 0, lines:sub(start, stop - 1))
      groups[#groups + 1] = over > 0 and reduced(group, over, overAmount, group.text) or group
    end
    ranOut, at = ranOut + over, stop + 1
  end
  return groups, ranOut
end

function Extras.formatHolds(groups)
  local lines = {}
  for at = 1, #groups do
    local group = groups[at]
    lines[at] = format('%s %d %d', group.scope, group.count, group.amount) .. group.text .. '\\n'
  end
  return #lines == 1 and lines[1] or table.concat(lines)
end

-- Gives the group of a scope, which may be empty, and the number of holds in all the others.
function Extras.holdsUnder(groups, scope)
  local found, elsewhere = nil, 0
  for at = 1, #groups do
    if groups[at].scope == scope then found = groups[at] else elsewhere = elsewhere + groups[at].count end
  end
  return found or groupOf(scope, 0, 0, ''), elsewhere
end

function Extras.putHolds(groups, group)
  local place = 1
  while groups[place] and groups[place].scope ~= group.scope do place = place + 1 end
  if group.count > 0 then groups[place] = group
  elseif groups[place] then table.remove(groups, place) end
end

function Extras.lastUntilMs(group)
  return group.count > 0 and group.text:match(' (%d+)$', -17) + 0 or now
end

-- Gives the group without the hold \`id\`, and that hold's amount if it is open.
function Extras.withoutHold(group, id)
  local text = group.text
  local start = text:find(';' .. id .. ' ', 1, true)
  if not start then return group end
  local _, amount, _, following = text:match(ENTRY, start)
  return reduced(group, 1, amount + 0, text:sub(1, start - 1) .. text:sub(following)), amount + 0
end

-- Where the first hold begins that runs out after \`untilMs\`. A binary search over the bytes.
local function placeFor(text, untilMs)
  local low, high = 1, #text + 1
  while low < high do
    local middle = math.floor((low + high) / 2)
    local _, _, eachUntilMs = text:match(ENTRY, middle)
    if eachUntilMs and eachUntilMs + 0 <= untilMs then low = middle + 1 else high = middle end
  end
  return text:find(';', low, true)
end

function Extras.withHold(group, id, amount, untilMs)
  local text, entry = group.text, format(';%s %d %d', id, amount, untilMs)
  if untilMs >= Extras.lastUntilMs(group) then
    text = text .. entry
  else
    local place = placeFor(text, untilMs)
    text = text:sub(1, place - 1) .. entry .. text:sub(place)
  end
  return groupOf(group.scope, group.count + 1, group.amount + amount, text)
end

-- Goes through the id, the amount and the end of each hold, as texts.
function Extras.eachHold(group)
  return group.text:gmatch(ENTRY)
end
`;
