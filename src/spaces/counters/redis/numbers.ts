/**
 * Lua for sums of any size, which are passed as decimal text. Lua's numbers are doubles, so a long one
 * is split into `high * 10^15 + low`, with 0 <= low < 10^15.
 */
export const NUMBERS = `
local BASE = 1e15

local function negate(high, low)
  if low == 0 then return 0 - high, 0 end
  return -1 - high, BASE - low
end

local function limbs(text)
  local isNegative = text:byte() == 45
  if isNegative then text = text:sub(2) end
  local high, low = tonumber(text:sub(1, -16)) or 0, tonumber(text:sub(-15))
  if isNegative then return negate(high, low) end
  return high, low
end

local function decimal(high, low)
  if high < 0 then return '-' .. decimal(negate(high, low)) end
  if high == 0 then return string.format('%.0f', low) end
  return string.format('%.0f%015.0f', high, low)
end

local function add(a, b)
  if #a < 16 and #b < 16 then return format('%d', a + b) end
  local aHigh, aLow = limbs(a)
  local bHigh, bLow = limbs(b)
  local high, low = aHigh + bHigh, aLow + bLow
  if low >= BASE then return decimal(high + 1, low - BASE) end
  return decimal(high, low)
end

local function isLess(a, b)
  if #a < 16 and #b < 16 then return a - b < 0 end
  local aHigh, aLow = limbs(a)
  local bHigh, bLow = limbs(b)
  return aHigh < bHigh or (aHigh == bHigh and aLow < bLow)
end

local function addUnpublished(name, field, sum)
  -- Redis adds only up to 64 bits.
  if #sum < 19 and type(redis.pcall('HINCRBY', name, field, sum)) == 'number' then return end
  redis.call('HSET', name, field, add(redis.call('HGET', name, field) or '0', sum))
end
`;
