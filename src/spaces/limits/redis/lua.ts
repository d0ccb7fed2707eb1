import { MAX_USAGES_PER_KEY } from '../rule.js';
import { MAX_USED, MAX_WAIT_MS } from '../usage.js';

/**
 * The handlers of limit operations, which follow `../usage.ts` and `../judge.ts` step by step. A key's
 * value has a line for each usage, as `formatUsageLines` in `index.ts` writes it.
 */
export const LUA = `
local fmod, max = math.fmod, math.max

local function formatUsages(usages)
  local text = ''
  for i = 1, #usages do
    local u = usages[i]
    text = format('%s%s %d %d %d %d %d %d %s\\n',
      text, u.kind, u.perMs, u.limit, u.burst, u.used, u.fraction, u.timeMs, u.owner)
  end
  return text
end

-- Divides a * b. A large product is built bit by bit, so that the remainder stays exact.
local function divide(a, b, divisor)
  if a * b < 2 ^ 53 then
    local remainder = fmod(a * b, divisor)
    return (a * b - remainder) / divisor, remainder
  end
  local bRemainder = fmod(b, divisor)
  local bQuotient = (b - bRemainder) / divisor
  local quotient, remainder = 0, 0
  for power = 52, 0, -1 do
    quotient, remainder = 2 * quotient, 2 * remainder
    if a >= 2 ^ power then
      a, quotient, remainder = a - 2 ^ power, quotient + bQuotient, remainder + bRemainder
    end
    while remainder >= divisor do quotient, remainder = quotient + 1, remainder - divisor end
  end
  return quotient, remainder
end

local function usageOf(terms, used, fraction, timeMs)
  if used < 0 or (used == 0 and fraction == 0) then return nil end
  return {
    owner = terms.owner, kind = terms.kind, perMs = terms.perMs, limit = terms.limit,
    burst = terms.burst, used = used, fraction = fraction, timeMs = timeMs,
  }
end

-- Brings a usage that has just been read up to the present, in place.
local function usageNow(stored)
  if stored.kind ~= 'bucket' then return now < stored.timeMs and stored or nil end
  if now <= stored.timeMs then return stored end
  local tokens, part = divide(now - stored.timeMs, stored.limit, stored.perMs)
  local used, fraction = stored.used - tokens, stored.fraction - part
  if fraction < 0 then used, fraction = used - 1, fraction + stored.perMs end
  stored.used, stored.fraction, stored.timeMs = used, fraction, now
  return (used > 0 or (used == 0 and fraction > 0)) and stored or nil
end

local function wholeUsed(usage)
  return usage and usage.used + (usage.fraction > 0 and 1 or 0) or 0
end

local function waitMs(usage, level)
  if usage.kind ~= 'bucket' then return usage.timeMs - now end
  local quotient, remainder = divide(usage.used - level, usage.perMs, usage.limit)
  local drainMs = quotient + math.ceil((remainder + usage.fraction) / usage.limit)
  return math.min(usage.timeMs - now + drainMs, ${MAX_WAIT_MS})
end

local function sharesUsage(a, b)
  return a.perMs == b.perMs and a.kind == b.kind and a.owner == b.owner
end

local function liveUsages(text)
  local usages = {}
  for kind, perMs, limit, burst, used, fraction, timeMs, owner in
    text:gmatch('(%a+) (%d+) (%d+) (%d+) (%d+) (%d+) (%d+) (%S*)\\n') do
    usages[#usages + 1] = usageNow({
      owner = owner, kind = kind, perMs = perMs + 0, limit = limit + 0, burst = burst + 0,
      used = used + 0, fraction = fraction + 0, timeMs = timeMs + 0,
    })
  end
  return usages
end

local function readLimits(name)
  local text = redis.call('GET', name)
  return { usages = liveUsages(text or ''), isStored = text ~= false, name = name, write = false }
end

local function writeLimits(limits)
  if #limits.usages == 0 then return redis.call('DEL', limits.name) end
  local lifeMs = 0
  for at = 1, #limits.usages do lifeMs = max(lifeMs, waitMs(limits.usages[at], 0)) end
  redis.call('SET', limits.name, formatUsages(limits.usages), 'PXAT', whole(now + lifeMs))
end

local function setLimits(limits, usages)
  limits.usages = usages
  change(limits, writeLimits)
end

-- Lua knows no time zones, so a quota's rule brings the starts of the periods around the present.
local function firstTimeMs(rule)
  if not rule.starts then return rule.kind == 'window' and now + rule.perMs or now end
  for i = 2, #rule.starts do
    if rule.starts[i - 1] <= now and now < rule.starts[i] then return rule.starts[i] end
  end
end

local function withStandings(reply, rules, usages, waits)
  reply[#reply + 1] = whole(#rules)
  for i = 1, #rules do
    local rule = rules[i]
    local used = wholeUsed(usages[i])
    local resetMs = usages[i] and waitMs(usages[i], 0) or 0
    reply[#reply + 1] = format('%d %d %d %d %d',
      rule.limit, used, max(0, rule.burst - used), resetMs, waits[i] or 0)
  end
  return reply
end

handlers['limit.take'] = function(instruction)
  local limits = copyOf(instruction.key, readLimits)
  local rules, cost, force = instruction.rules, instruction.cost, instruction.force
  local found, usages, waits = {}, {}, {}
  for at = 1, #limits.usages do
    local usage, place = limits.usages[at], nil
    for i = 1, #rules do place = sharesUsage(rules[i], usage) and i or place end
    if place then found[place] = usage else usages[#usages + 1] = usage end
  end
  for i = 1, #rules do
    local rule = rules[i]
    local most = force and ${MAX_USED} - (found[i] and found[i].used or 0) or rule.burst
    if cost > most then return { 'cost_too_high' }, true end
    if not force and cost >= 0 and wholeUsed(found[i]) + cost > rule.burst then
      waits[i] = waitMs(found[i], rule.burst - cost)
    end
  end
  local passes, isPeek = next(waits) == nil, instruction.op == 'limit.peek'
  if isPeek or (not passes and instruction.shadow) then
    local allowed = (passes or instruction.shadow) and '1' or '0'
    return withStandings({ 'limit', allowed }, rules, found, waits)
  end
  if not passes then return withStandings({ 'rate_limited' }, rules, found, waits), true end

  local charged = {}
  for i = 1, #rules do
    local rule = rules[i]
    local before = found[i] or { used = 0, fraction = 0, timeMs = firstTimeMs(rule) }
    if not before.timeMs then return { 'clocks_disagree' }, true end
    charged[i] = usageOf(rule, before.used + cost, before.fraction, before.timeMs)
    usages[#usages + 1] = charged[i]
  end
  if #usages > ${MAX_USAGES_PER_KEY} then return { 'limits_full' }, true end
  -- As on the embedded store, a key that has any usage goes on working when memory is full.
  if #usages > 0 and not limits.isStored and not hasRoom() then return { 'out_of_memory' }, true end
  setLimits(limits, usages)
  return withStandings({ 'limit', '1' }, rules, charged, waits)
end

handlers['limit.peek'] = handlers['limit.take']

handlers['limit.reset'] = function(instruction)
  local limits = copyOf(instruction.key, readLimits)
  local policy, rule, kept = instruction.policy, instruction.rule, {}
  if not policy and #limits.usages == 0 then return { 'absent' } end
  for _, usage in ipairs(limits.usages) do
    local isOther = policy and usage.owner:match('^[^/]*') ~= policy
    if isOther or (rule and not sharesUsage(rule, usage)) then kept[#kept + 1] = usage end
  end
  if #kept < #limits.usages then setLimits(limits, kept) end
  return { 'done' }
end

handlers['limit.dump'] = function(instruction)
  local usages = copyOf(instruction.key, readLimits).usages
  return #usages > 0 and { whole(now), formatUsages(usages) } or {}
end

handlers['limit.restore'] = function(instruction)
  local usages = liveUsages(instruction.lines)
  if #usages > 0 and not hasRoom() then return { 'out_of_memory' }, true end
  setLimits(copyOf(instruction.key, readLimits), usages)
  return { 'done' }
end
`;

/** A refused take is then charged anyway, since a later take of the same key has to wait for both. */
export const WAIT_MS_LUA = `
if result[1] == 'cost_too_high' then return NEVER end
if result[1] ~= 'rate_limited' then return 0 end
local longestMs = 0
for i = 3, #result do longestMs = math.max(longestMs, tonumber(result[i]:match('%d+$'))) end
instruction.force = true
handlers[instruction.op](instruction)
return longestMs
`;
