import { MAX_HOLDS_PER_KEY } from '../../../../store/holds.js';
import { NEVER_MS } from '../../judge.js';
import { MAX_USAGES_PER_KEY } from '../../rule.js';
import { MAX_USED } from '../../usage.js';

/** Follows `../../judge.ts` step by step. `others` and `held` are groups of holds, or nil for none. */
const JUDGE = `
local function waitForLevel(level, usage)
  if level < 0 then return NEVER end
  return wholeUsed(usage) <= level and 0 or waitMs(usage, level)
end

local function waitFor(cost, rule, usage, others, keepsPlace)
  if rule.limit == 0 then return ${NEVER_MS} end
  local count = others and others.count or 0
  if rule.kind == 'concurrent' then
    if keepsPlace or count < rule.limit then return 0 end
    for _, _, untilMs in Extras.eachHold(others) do
      count = count - 1
      if count < rule.limit then return untilMs - now end
    end
  end
  local level = rule.burst - cost - (others and others.amount or 0)
  local bestMs = waitForLevel(level, usage)
  if bestMs == 0 or count == 0 then return bestMs end
  for _, amount, untilMs in Extras.eachHold(others) do
    if untilMs - now >= bestMs then break end
    level = level + amount
    bestMs = max(untilMs - now, waitForLevel(level, usage))
  end
  return bestMs
end

-- Lua knows no time zones, so a quota's rule brings the starts of the periods around the present.
-- Those of a key's own calendar have to be asked for, once in each period.
local function firstTimeMs(rule)
  if rule.perMs > 0 then return rule.kind == 'window' and now + rule.perMs or now end
  local starts = rule.starts
  if not starts then
    local question = rule.kind .. ' ' .. rule.calendar
    starts = program.answers and program.answers[question]
    if not starts then
      questions = questions or {}
      questions[question] = 'limits'
      return now + 1
    end
  end
  for i = 2, #starts do
    if starts[i - 1] <= now and now < starts[i] then return starts[i] end
  end
end

-- \`../results.ts\` describes the fields. \`report\` is the end of the first standing, from its counts on.
local function withStandings(reply, rules, usages, waits, held, hasOwnCalendar, report)
  local count, amount = held and held.count or 0, held and held.amount or 0
  local first = #reply + 2
  reply[first - 1] = whole(#rules)
  for i = 1, #rules do
    local rule, used, remaining, resetMs = rules[i], count, 0, 0
    if rule.kind == 'concurrent' then
      remaining, resetMs = rule.limit - count, held and Extras.lastUntilMs(held) - now or 0
    else
      used, resetMs = wholeUsed(usages[i]), usages[i] and waitMs(usages[i], 0) or 0
      if rule.limit > 0 then remaining = rule.burst - used - amount end
    end
    reply[#reply + 1] = format('%d %d %d %d %d', rule.limit, used, max(0, remaining), resetMs, waits[i] or 0)
  end
  if count > 0 or hasOwnCalendar or report then
    reply[first] = format('%s %d %d %s',
      reply[first], count > 0 and amount or -1, hasOwnCalendar and 1 or 0, report or '0 0 0')
  end
  return reply
end
`;

/** Follows `take` in `../../embedded/limits.ts`. It changes the copy only after the last refusal. */
export const TAKE = `${JUDGE}
handlers['limit.take'] = function(instruction)
  local limits = copyOf(instruction.key, readLimits)
  local rules, cost, force = instruction.rules, instruction.cost, instruction.force
  local hold, settle, shadow = instruction.hold, instruction.settle, instruction.shadow
  local extras, hasOwnCalendar, before, others, ownAmount, elsewhere = limits.extras
  if not extras and (hold or instruction.companion > 0) then extras = parseExtras('', '', '', '') end
  if extras then
    local scope = scopeOf(rules[1])
    if #extras.plans > 0 then rules, hasOwnCalendar = Extras.plans().rulesFor(instruction, scope, extras.plans) end
    before, elsewhere = Extras.holdsUnder(extras.holds, scope)
    others = before
    if hold or settle then others, ownAmount = Extras.withoutHold(before, hold or settle) end
  end
  local isLost = settle and not ownAmount and not force
  if isLost and not shadow then return { 'hold_lost' }, true end

  local found, usages, waits = {}, {}, {}
  for at = 1, #limits.usages do
    local usage, place = limits.usages[at], nil
    for i = 1, #rules do place = sharesUsage(rules[i], usage) and i or place end
    if place then found[place] = usage else usages[#usages + 1] = usage end
  end
  local isAssured = ownAmount and cost <= ownAmount
  local wanted = cost + (others and others.amount or 0)
  for i = 1, isAssured and 0 or #rules do
    local rule = rules[i]
    if force then
      if (found[i] and found[i].used or 0) + wanted > ${MAX_USED} then return { 'cost_too_high' }, true end
    elseif cost >= 0 then
      if cost > rule.burst and rule.limit > 0 and rule.kind ~= 'concurrent' then
        return { 'cost_too_high' }, true
      end
      local ms = waitFor(cost, rule, found[i], others, hold and ownAmount)
      if ms > 0 then waits[i] = ms end
    end
  end
  if hold and not isAssured and wanted > ${MAX_USED} then return { 'cost_too_high' }, true end
  local passes, isPeek = next(waits) == nil, instruction.op == 'limit.peek'
  if isPeek or isLost or not passes then
    if not isPeek and not shadow then
      return withStandings({ 'rate_limited' }, rules, found, waits, before, hasOwnCalendar), true
    end
    local reply = { 'limit', (passes or shadow) and '1' or '0' }
    return withStandings(reply, rules, found, waits, before, hasOwnCalendar, hold and '0 0 0 ' .. hold)
  end

  local charged = {}
  for i = 1, #rules do
    local rule, usage = rules[i], found[i]
    local used = (usage and usage.used or 0) + (hold and 0 or cost)
    if rule.kind ~= 'concurrent' and (usage or used > 0) then
      local timeMs = usage and usage.timeMs or firstTimeMs(rule)
      if not timeMs then return { 'clocks_disagree' }, true end
      -- A usage needs a rate at which to drain, also while its key is suspended.
      local terms = rule.limit > 0 and rule or usage
        or { owner = rule.owner, kind = rule.kind, perMs = rule.perMs, limit = 1, burst = 1 }
      charged[i] = usageOf(terms, used, usage and usage.fraction or 0, timeMs)
      usages[#usages + 1] = charged[i]
    end
  end
  if hold and elsewhere + others.count >= ${MAX_HOLDS_PER_KEY} then return { 'too_many_holds' }, true end
  if #usages > ${MAX_USAGES_PER_KEY} then return { 'limits_full' }, true end
  -- As on the embedded store, a key that exists goes on being charged when memory is full.
  local opens = hold and not ownAmount
  if (opens or (#usages > 0 and not limits.form and not ownAmount)) and not hasRoom() then
    return { 'out_of_memory' }, true
  end

  local held, report = others, nil
  if extras then
    limits.extras = extras
    if hold then held = Extras.withHold(others, hold, cost, now + instruction.holdMs) end
    Extras.putHolds(extras.holds, held)
    for i = 1, (cost > 0 and not hold) and #rules or 0 do
      if rules[i].notifyAt and rules[i].limit > 0 then
        limits.unpublished = KEYS[instruction.companion]
        Extras.notices().noteCrossings(limits, rules[i], charged[i])
      end
    end
    if ownAmount and settle then hasSettled = true elseif ownAmount then hasRenewed = true end
    if hold or ownAmount or extras.ranOut > 0 then
      report = format('%d %d %d %s', opens and 1 or 0, settle and ownAmount and 1 or 0, extras.ranOut, hold or '')
    end
  end
  setLimits(limits, usages)
  return withStandings({ 'limit', '1' }, rules, charged, waits, held, hasOwnCalendar, report)
end

handlers['limit.peek'] = handlers['limit.take']
`;

/** A refused take is then charged anyway, since a later take of the same key has to wait for both. */
export const WAIT_MS_LUA = `
if result[1] == 'cost_too_high' then return NEVER end
if result[1] ~= 'rate_limited' then return 0 end
local longestMs = 0
for i = 3, #result do
  longestMs = math.max(longestMs, tonumber(result[i]:match('^%d+ %d+ %d+ %d+ (%d+)')))
end
instruction.force = true
handlers[instruction.op](instruction)
return longestMs
`;
