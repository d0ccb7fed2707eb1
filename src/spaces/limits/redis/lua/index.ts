/** The handlers of limit operations, which give the same results as `../../embedded/limits.ts`. */
import { MAX_PLANS_PER_KEY } from '../../plans.js';
import { KEYS } from './keys.js';
import { TAKE } from './take.js';
import { USAGES } from './usages.js';

export { WAIT_MS_LUA } from './take.js';

const OTHER_HANDLERS = `
handlers['limit.reset'] = function(instruction)
  local limits = copyOf(instruction.key, readLimits)
  local policy, only, extras = instruction.policy, instruction.scope, limits.extras
  local isAbsent = not policy and #limits.usages == 0 and not (extras and #extras.holds > 0)
  local hasChanged = false
  local function kept(items, scopeOfItem)
    local rest = {}
    for _, item in ipairs(items) do
      local scope = scopeOfItem(item)
      local isKept = policy and scope:match('^[^:]*') ~= policy
      if only then isKept = scope ~= only end
      if isKept then rest[#rest + 1] = item else hasChanged = true end
    end
    return rest
  end
  local usages = kept(limits.usages, scopeOf)
  if extras then
    extras.holds = kept(extras.holds, function(group) return group.scope end)
    extras.notices = kept(extras.notices, function(notice) return notice.owner:match('^[^/]*') end)
    if instruction.isPolicyGone then extras.plans = kept(extras.plans, function(plan) return plan.policy end) end
  end
  if instruction.isPolicyGone and not hasChanged then return { 'unknown_policy' }, true end
  if hasChanged then setLimits(limits, usages) end
  return { isAbsent and 'absent' or 'done' }
end

handlers['limit.configure'] = function(instruction)
  local limits = copyOf(instruction.key, readLimits)
  local extras, plans = limits.extras or parseExtras('', '', '', ''), {}
  for _, plan in ipairs(extras.plans) do
    if plan.policy ~= instruction.policy then plans[#plans + 1] = plan end
  end
  if instruction.json then
    if #plans >= ${MAX_PLANS_PER_KEY} then return { 'limits_full' }, true end
    if not limits.form and not hasRoom() then return { 'out_of_memory' }, true end
    plans[#plans + 1] =
      { policy = instruction.policy, untilMs = after(instruction.ttlMs), json = instruction.json }
  end
  limits.extras, extras.plans = extras, plans
  setLimits(limits, limits.usages)
  return { 'configured' }
end

handlers['limit.dump'] = function(instruction)
  local limits = copyOf(instruction.key, readLimits)
  local usages, extras = limits.usages, limits.extras
  if extras and not Extras.areEmpty(extras) then
    return { whole(now), formatUsages(usages), Extras.texts(extras) }
  end
  return #usages > 0 and { whole(now), formatUsages(usages), '', '', '', '' } or {}
end

handlers['limit.restore'] = function(instruction)
  local usages = liveUsages(instruction.usages)
  local extras = parseExtras(instruction.scopes, instruction.holds, instruction.plans, instruction.notices)
  if (#usages > 0 or not Extras.areEmpty(extras)) and not hasRoom() then
    return { 'out_of_memory' }, true
  end
  local limits = copyOf(instruction.key, readLimits)
  limits.extras = extras
  setLimits(limits, usages)
  return { 'done' }
end
`;

/** Lua builds its functions anew in every run, so a run of takes does not build the other handlers. */
export const LUA = `${USAGES}${KEYS}${TAKE}
local function defineAndRun(instruction)
  ${OTHER_HANDLERS}
  return handlers[instruction.op](instruction)
end
handlers['limit.reset'], handlers['limit.configure'] = defineAndRun, defineAndRun
handlers['limit.dump'], handlers['limit.restore'] = defineAndRun, defineAndRun
`;
