/**
 * Follows `../../plans.ts`. A key's plan is kept as its `policy`, its `untilMs` and its `json`, which is
 * decoded only for a take under that policy. `../arguments.ts` describes the policy's own plans.
 */
export const PLANS = `
function Plans.parse(lines)
  local plans = {}
  for policy, untilMs, json in lines:gmatch('(%S+) (%S+) (%S+)\\n') do
    untilMs = untilMs == '-1' and NEVER or untilMs + 0
    if now < untilMs then plans[#plans + 1] = { policy = policy, untilMs = untilMs, json = json } end
  end
  return plans
end

function Plans.format(plans)
  local text = ''
  for at = 1, #plans do
    text = text .. format('%s %d ', plans[at].policy, time(plans[at].untilMs)) .. plans[at].json .. '\\n'
  end
  return text
end

local LAST_START_DAY = { week = 7, month = 31 }

-- A \`calendar\` that is given is the key's own, and has no \`starts\`.
local function changedRule(rule, limit, burst, calendar)
  return {
    owner = rule.owner, kind = rule.kind, perMs = rule.perMs, notifyAt = rule.notifyAt,
    limit = limit, burst = burst, calendar = calendar or rule.calendar,
    starts = not calendar and rule.starts,
  }
end

local function withOwnChange(rule, change)
  local limit, calendar = change.limit or rule.limit, nil
  local burst = rule.kind == 'bucket' and (change.burst or (rule.burst ~= rule.limit and rule.burst))
  if rule.calendar and (change.tz or change.startDay) then
    local tz, startDay = rule.calendar:match('(%S+) (%d+)')
    local fits = change.startDay and change.startDay <= (LAST_START_DAY[rule.kind] or 0)
    calendar = format('%s %d', change.tz or tz, fits and change.startDay or startDay)
  end
  return changedRule(rule, limit, burst or limit, calendar)
end

-- Gives the rules that apply to a key with \`plans\`, and whether one has a calendar of its own.
function Plans.rulesFor(instruction, policy, plans)
  local set
  for at = 1, #plans do
    if plans[at].policy == policy then set = cjson.decode(plans[at].json) end
  end
  if not set then return instruction.rules, false end
  local rules, hasOwnCalendar, offered = {}, false, instruction.plans
  local _, last = (offered or ''):find(';' .. (set.plan or '') .. '=', 1, true)
  for i, rule in ipairs(instruction.rules) do
    if last then
      local limit, burst, calendar
      _, last, limit, burst, calendar = offered:find('^(%d+) (%d+) ([^,]*),', last + 1)
      rule = changedRule(rule, limit + 0, burst + 0, calendar ~= '' and calendar)
    end
    local change = set.rules and set.rules[rule.owner:sub(#policy + 2)]
    rules[i] = change and withOwnChange(rule, change) or rule
    if rule.calendar and not rules[i].starts then hasOwnCalendar = true end
  end
  return rules, hasOwnCalendar
end
`;
