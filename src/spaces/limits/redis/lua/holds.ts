/**
 * The open holds of one scope are a group: their `count`, their `amount`, and a `text` that has
 * `;ID AMOUNT UNTIL` for each, the first to run out first. They stay text, since a table for each hold
 * would cost more than all the rest of a take. Even a copy of the text costs much, as Lua
 * hashes every new string. A group is never changed, so a refusal leaves no trace.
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
function Extras.parseHolds(scopes, holds)
  local groups, ranOut, at = {}, 0, 1
  for scope, count, amount, length in scopes:gmatch('(%S+) (%d+) (%d+) (%d+)\\n') do
    local text = length + 0 == #holds and holds or holds:sub(at, at + length - 1)
    local group, start, over, overAmount = groupOf(scope, count + 0, amount + 0, text), 1, 0, 0
    while start <= #text do
      local _, each, untilMs, following = text:match(ENTRY, start)
      if now < untilMs + 0 then break end
      start, over, overAmount = following, over + 1, overAmount + each
    end
    if over > 0 then group = reduced(group, over, overAmount, text:sub(start)) end
    if group.count > 0 then groups[#groups + 1] = group end
    ranOut, at = ranOut + over, at + length
  end
  return groups, ranOut
end

function Extras.formatHolds(groups)
  local scopes, texts = {}, {}
  for at = 1, #groups do
    local group = groups[at]
    scopes[at] = format('%s %d %d %d\\n', group.scope, group.count, group.amount, #group.text)
    texts[at] = group.text
  end
  if #groups == 1 then return scopes[1], texts[1] end
  return table.concat(scopes), table.concat(texts)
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
