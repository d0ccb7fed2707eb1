import { CROSSINGS } from './crossings.js';
import { HOLDS } from './holds.js';
import { PLANS } from './plans.js';

/**
 * Reads and writes a key. One with nothing but usages is a string. One with extras, which are holds,
 * plans and notices, is a hash: release 0.2.0 would pass over further lines in a string and drop them at
 * its next write, but it fails on a hash.
 */
export const KEYS = `
-- Lua builds its functions anew in every run, so these wait until a key needs them.
local Extras

local function defineExtras()
  Extras = {}
  ${HOLDS}
  local Plans, Notices

  function Extras.plans()
    if Plans then return Plans end
    Plans = {}
    ${PLANS}
    return Plans
  end

  function Extras.notices()
    if Notices then return Notices end
    Notices = {}
    ${CROSSINGS}
    return Notices
  end

  function Extras.areEmpty(extras)
    return #extras.holds + #extras.plans + #extras.notices == 0
  end

  function Extras.texts(extras)
    local scopes, holds = Extras.formatHolds(extras.holds)
    return scopes, holds, #extras.plans > 0 and Extras.plans().format(extras.plans) or '',
      #extras.notices > 0 and Extras.notices().format(extras.notices) or ''
  end

  -- \`untilMs\` is when the usages are over.
  function Extras.write(limits, untilMs)
    local name, extras = limits.name, limits.extras
    for _, group in ipairs(extras.holds) do untilMs = max(untilMs, Extras.lastUntilMs(group)) end
    for _, plan in ipairs(extras.plans) do untilMs = max(untilMs, plan.untilMs) end
    for _, notice in ipairs(extras.notices) do untilMs = max(untilMs, notice.untilMs) end
    if limits.form == 'string' then redis.call('DEL', name) end
    local scopes, holds, plans, notices = Extras.texts(extras)
    redis.call('HSET', name, 'usages', formatUsages(limits.usages),
      'scopes', scopes, 'holds', holds, 'plans', plans, 'notices', notices)
    if untilMs == NEVER then redis.call('PERSIST', name)
    else redis.call('PEXPIREAT', name, whole(untilMs)) end
  end
end

local function parseExtras(scopes, holds, plans, notices)
  if not Extras then defineExtras() end
  local groups, ranOut = Extras.parseHolds(scopes, holds)
  return {
    holds = groups, ranOut = ranOut,
    plans = plans == '' and {} or Extras.plans().parse(plans),
    notices = notices == '' and {} or Extras.notices().parse(notices),
  }
end

local function readLimits(name)
  -- On a hash GET would fail, which Redis counts among its errors. MGET gives false.
  local text, form, extras = redis.call('MGET', name)[1], 'string', false
  if not text then
    local fields = redis.call('HMGET', name, 'usages', 'scopes', 'holds', 'plans', 'notices')
    text = fields[1]
    form, extras = text and 'hash', text and parseExtras(unpack(fields, 2))
  end
  return { usages = liveUsages(text or ''), form = form, extras = extras, name = name, write = false }
end

local function writeLimits(limits)
  local usages, lifeMs = limits.usages, 0
  for at = 1, #usages do lifeMs = max(lifeMs, waitMs(usages[at], 0)) end
  if limits.crossings then Extras.notices().writeCrossings(limits.unpublished, limits.crossings) end
  if limits.extras and not Extras.areEmpty(limits.extras) then Extras.write(limits, now + lifeMs)
  elseif #usages == 0 then redis.call('DEL', limits.name)
  else redis.call('SET', limits.name, formatUsages(usages), 'PXAT', whole(now + lifeMs)) end
end

local function setLimits(limits, usages)
  limits.usages = usages
  if limits.extras then limits.extras.ranOut = 0 end
  change(limits, writeLimits)
end
`;
