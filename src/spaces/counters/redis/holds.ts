/**
 * A counter's holds follow its digits, in its own value. This is a stored format:
 *
 *     1000 holds:UP,DOWN,COUNT,FIRST;ID,UNTIL,AMOUNT;ID,UNTIL,AMOUNT;
 *
 * UP and DOWN are the sums by sign, and no hold runs out before FIRST. So a write finds its own hold
 * by a plain search, and reads the others only when one may have run out. The last `;` keeps a release
 * that knows no holds from taking the text's end for a number.
 */
import { COUNTER_MIN } from '../../../store/bounds.js';
import type { Hold } from '../../../store/holds.js';
import { totalsOf } from '../holds.js';
import type { SavedCounter } from '../operations.js';

/** The value of a counter is longer than this if it has holds, and only then. */
export const MAX_PLAIN_LENGTH = String(COUNTER_MIN).length;

export function storedText({ value, holds }: SavedCounter): string {
  if (!holds?.length) return String(value);
  const { up, down } = totalsOf(holds);
  const firstMs = Math.min(...holds.map(({ untilMs }) => untilMs));
  const entries = holds.map(({ id, untilMs, amount }) => `${id},${untilMs},${amount};`);
  return `${value} holds:${up},${down},${holds.length},${firstMs};${entries.join('')}`;
}

/** `entries` is the text from the first `;` on. */
export function parseHolds(entries: string): Hold<bigint>[] {
  return entries
    .slice(1, -1)
    .split(';')
    .map((entry) => {
      const [id, untilMs, amount] = entry.split(',');
      return { id, amount: BigInt(amount), untilMs: Number(untilMs) };
    });
}

/** A table of holds is never changed once it is made, so that a refusal leaves the counter's as it was. */
export const HOLDS = `
-- Adds a hold's amount to the sum of its sign, or with a step of -1 takes it off.
local function tally(holds, amount, step)
  local isDown = amount:byte() == 45
  if step < 0 then amount = isDown and amount:sub(2) or '-' .. amount end
  if isDown then holds.down = add(holds.down, amount) else holds.up = add(holds.up, amount) end
  holds.count = holds.count + step
end

-- Gives the digits, and the open holds with the number of those that have run out.
local function parseStored(text)
  local value, up, down, count, firstMs, at = text:match('^(%S+) holds:(.-),(.-),(.-),(.-)();')
  local holds = { entries = text:sub(at), up = up, down = down, count = tonumber(count), firstMs = tonumber(firstMs), ranOut = 0 }
  if now < holds.firstMs then return value, holds end
  local open = { ';' }
  holds.firstMs = NEVER
  for entry, untilMs, amount in holds.entries:gmatch('([^,;]+,(%d+),([^;]+);)') do
    untilMs = tonumber(untilMs)
    if now < untilMs then
      open[#open + 1] = entry
      if untilMs < holds.firstMs then holds.firstMs = untilMs end
    else
      tally(holds, amount, -1)
      holds.ranOut = holds.ranOut + 1
    end
  end
  holds.entries = table.concat(open)
  return value, holds
end

-- Gives a new table without the hold \`id\`, and that hold's amount if it is open.
local function without(holds, id)
  holds = holds or { entries = ';', up = '0', down = '0', count = 0, firstMs = NEVER }
  local entries = holds.entries
  local others = { entries = entries, up = holds.up, down = holds.down, count = holds.count, firstMs = holds.firstMs, ranOut = 0 }
  local first = id and entries:find(';' .. id .. ',', 1, true)
  if not first then return others end
  local amount, last = entries:match('^;[^,]+,%d+,([^;]+)()', first)
  others.entries = entries:sub(1, first - 1) .. entries:sub(last)
  tally(others, amount, -1)
  return others, amount
end
`;
