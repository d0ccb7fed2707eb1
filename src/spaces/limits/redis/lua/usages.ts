import { MAX_WAIT_MS } from '../../usage.js';

/** Follows `../../usage.ts` step by step. `../stored.ts` describes the text of usages. */
export const USAGES = `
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

-- As \`scopeOfTerms\` in \`key-state.ts\`.
local function scopeOf(terms)
  return terms.owner:match('^[^/]+') or format(':%s:%d', terms.kind, terms.perMs)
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
`;
