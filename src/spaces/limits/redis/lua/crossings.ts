/**
 * Follows `../../crossings.ts`. A crossing waits among its bucket's unpublished increments, where
 * `counters/redis/feed.ts` finds it, and only the notice stays with the key.
 */
export const CROSSINGS = `
function Notices.parse(lines)
  local notices = {}
  for limit, percent, untilMs, owner in lines:gmatch('(%d+) (%d+) (%d+) (%S+)\\n') do
    if now < untilMs + 0 then
      notices[#notices + 1] = { owner = owner, limit = limit + 0, percent = percent + 0, untilMs = untilMs + 0 }
    end
  end
  return notices
end

function Notices.format(notices)
  local lines = {}
  for at, notice in ipairs(notices) do
    lines[at] = format('%d %d %d %s\\n', notice.limit, notice.percent, notice.untilMs, notice.owner)
  end
  return table.concat(lines)
end

local function shareOf(limit, percent)
  local rest = fmod(limit, 100)
  return (limit - rest) / 100 * percent + math.ceil(rest * percent / 100)
end

-- For a take that has brought a quota to \`usage\`.
function Notices.noteCrossings(limits, rule, usage)
  local notices, owner, limit = limits.extras.notices, rule.owner, rule.limit
  local place = 1
  while notices[place] and notices[place].owner ~= owner do place = place + 1 end
  local last, highest = notices[place], nil
  local noticed = last and last.limit == limit and last.untilMs == usage.timeMs and last.percent or 0
  for _, percent in ipairs(rule.notifyAt) do
    if percent > noticed and usage.used >= shareOf(limit, percent) then
      local key, policy, name = limits.name:sub(program.headLength + 1), owner:match('(.*)/(.*)')
      highest, limits.crossings = percent, limits.crossings or {}
      limits.crossings[#limits.crossings + 1] =
        cjson.encode({ key, policy, name, whole(percent), whole(usage.used), whole(limit) })
    end
  end
  if not highest then return end
  if last then table.remove(notices, place) end
  notices[#notices + 1] = { owner = owner, limit = limit, percent = highest, untilMs = usage.timeMs }
end

-- The number in a field keeps equal crossings apart, and gives their order.
function Notices.writeCrossings(unpublished, crossings)
  for _, text in ipairs(crossings) do
    local place = redis.call('HLEN', unpublished)
    while redis.call('HEXISTS', unpublished, '!' .. place .. text) == 1 do place = place + 1 end
    redis.call('HSET', unpublished, '!' .. place .. text, '0')
  end
end
`;
