import { CACHE } from './cache.js';
import { COUNTERS } from './counters.js';
import { LEASES } from './leases.js';
import { NUMBERS } from './numbers.js';
import { PLAN } from './plan.js';
import { script } from './script.js';

/** A receipt is a list: the fingerprint of the request, and then the fields of its results. */
const RECEIPTS = `
local function readReceipt(name)
  local untilMs = expiryOf(name)
  return now < untilMs and { fields = redis.call('LRANGE', name, 0, -1), untilMs = untilMs } or {}
end

local function writeReceipt(receipt)
  redis.call('DEL', receipt.name)
  if receipt.untilMs <= now then return end
  redis.call('RPUSH', receipt.name, unpack(receipt.fields))
  redis.call('PEXPIREAT', receipt.name, whole(receipt.untilMs))
end

local function setReceipt(receipt, fields, untilMs)
  receipt.fields, receipt.untilMs = fields, untilMs
  change(receipt, writeReceipt)
end

-- WAIT covers only what its own connection wrote, so a replay writes too.
local function rewriteExpiry(receipt)
  redis.call('PEXPIREAT', receipt.name, whole(receipt.untilMs))
end

rules['receipt.dump'] = function(step)
  local receipt = copyOf(step.key, readReceipt)
  return receipt.fields and { receipt.untilMs, unpack(receipt.fields) } or {}
end

rules['receipt.restore'] = function(step)
  if now < step.untilMs and not hasRoom() then return { 'out_of_memory' }, true end
  local fields = { unpack(ARGV, step.blob, step.blob + step.blobs - 1) }
  setReceipt(copyOf(step.key, readReceipt), fields, step.untilMs)
  return { 'done' }
end
`;

/** Gives whether it wrote, and then a reply for each unit that it ran: see `program.ts`. */
const MAIN = `
local function runUnit(unit)
  local receipt = unit.receipt and copyOf(unit.receipt, readReceipt)
  if receipt and receipt.fields then
    if receipt.fields[1] ~= unit.fingerprint then return { 'refused', 0, 'idempotency_mismatch' } end
    if not receipt.write then change(receipt, rewriteExpiry) end
    return { 'replayed', unpack(receipt.fields, 2) }
  end

  local reply, deletes = { 'applied' }, false
  for index, step in ipairs(unit.steps) do
    local result, isRefused = rules[step.op](step)
    if not result then return nil end
    if isRefused or (unit.needsKey and result[1] == 'absent') then
      return { 'refused', index - 1, unpack(result) }
    end
    deletes = deletes or step.op == 'counter.delete' or step.op == 'cache.delete'
    for _, field in ipairs(result) do reply[#reply + 1] = field end
  end
  if receipt then
    if (replyBytes > 0 or not deletes) and not hasRoom() then
      return { 'refused', 0, 'out_of_memory' }
    end
    setReceipt(receipt, { unit.fingerprint, unpack(reply, 2) }, now + program.receiptTtlMs)
  end
  return reply
end

local replies = { 0 }
for _, unit in ipairs(program.units) do
  local reply = runUnit(unit)
  if not reply then break end
  replies[#replies + 1] = reply
  if reply[1] == 'refused' then
    -- A step that refuses has changed nothing, and a transaction is alone in its program.
    if #program.units == 1 then return replies end
    if program.stopsAtRefusal then break end
  end
end
if #changed > 0 and not program.isTrial then
  commit()
  replies[1] = 1
end
return replies
`;

export const INTERPRETER = script(NUMBERS, PLAN, COUNTERS, CACHE, LEASES, RECEIPTS, MAIN);
