/** The short cut for the commonest writes: plain increments, alone or as one request of a session. */
import type { Operation, Result } from '../../../store/key-spaces.js';
import type { Sequenced } from '../../../store/operations.js';
import { type Client, failureOf } from '../../../store/redis/client.js';
import { bucketOf, SLOT_BY_BUCKET } from '../../../store/redis/layout.js';
import type { Increments } from '../../../store/redis/parts.js';
import { LOCALS, script, SET_NOW } from '../../../store/redis/script.js';
import type { RedisRetries } from '../../retries/redis/guards.js';
import { SEQUENCE_IN } from '../../retries/redis/lua.js';
import { type CounterIncrement, incrementOf } from '../operations.js';
import { LETTERS } from './index.js';
import { NUMBERS } from './numbers.js';

/** A request of these stays exact in Lua's doubles. */
const MAX_AMOUNT = 10n ** 12n;
/** A counter nearer to zero than this overflows only if another caller adds as much again. */
const SAFE_MAGNITUDE = 2n ** 62n;

/**
 * Small positive increments without bounds or `ttl`, at half the interpreter's cost. It gives each
 * value and its time left; or nothing, having changed nothing, if the case is not a simple one. In a
 * session it writes the record that `retries/redis/lua.ts` would, and leaves any repeat to the interpreter.
 *
 * KEYS: the counters, their buckets' unpublished increments, perhaps a session.
 * ARGV: the request as JSON, then the amounts.
 */
const INCREMENT = script(
  LOCALS,
  NUMBERS,
  SEQUENCE_IN,
  `
local call, request, count = redis.call, cjson.decode(ARGV[1]), #ARGV - 1
local session, now = KEYS[2 * count + 1], request.now
local function present()
  ${SET_NOW}
  return now
end

local earlier = session and call('GET', session)
if earlier and sequenceIn(earlier) >= request.sequence then return end
local values, reply = call('MGET', unpack(KEYS, 1, count)), {}
for at = 1, count do
  local value = values[at]
  local untilMs = value and call('PEXPIRETIME', KEYS[at]) or -1
  -- The value of a counter with holds is longer than this too.
  if (value and #value > 15) or (untilMs > 0 and untilMs <= present()) then return end
  reply[2 * at - 1], reply[2 * at] = 0, untilMs > 0 and untilMs - now or -1
end

for at = 1, count do
  local name, by = KEYS[at], ARGV[at + 1]
  -- A full Redis refuses only the first write.
  local value = redis.pcall('INCRBY', name, by)
  if at == 1 and type(value) ~= 'number' then return end
  addUnpublished(KEYS[count + at], '+' .. name:sub(request.headLength + 1), by)
  reply[2 * at - 1] = value
  values[at] = session and format('"%d":["applied","counter","%d",%d]', at - 1, value, reply[2 * at])
end
if session then
  local head = format('{"sequence":%d,"fingerprint":%d,"position":%d', request.sequence, request.fingerprint, count - 1)
  local record = head .. ',"replies":{' .. table.concat(values, ',') .. '}}'
  call('SET', session, record, 'PXAT', format('%d', present() + request.idempotencyTtlMs))
end
return reply
`,
);

/** Hears of the names that are about to be written, since they may take memory. */
type Charge = (slot: number, names: readonly string[]) => void;

export class RedisIncrements implements Increments {
  readonly operationOf = incrementOf;
  private readonly client: Client;
  private readonly retries: RedisRetries;
  private readonly charge: Charge;

  constructor(client: Client, retries: RedisRetries, charge: Charge) {
    this.client = client;
    this.retries = retries;
    this.charge = charge;
  }

  isPlain(operation: Operation): boolean {
    if (operation.op !== 'counter.increment') return false;
    const { by, ttlMs, expiresAtMs, max, hold, settle } = operation;
    return (
      by > 0n && by <= MAX_AMOUNT && (ttlMs ?? expiresAtMs ?? max ?? hold ?? settle) === undefined
    );
  }

  isSafe(result: Result): boolean {
    if (result.outcome !== 'counter') return true;
    // Holds of both signs may take up more of the range than their sum shows.
    if (result.held !== undefined) return false;
    return -SAFE_MAGNITUDE < result.value && result.value < SAFE_MAGNITUDE;
  }

  async run(
    increments: readonly CounterIncrement[],
    request?: Sequenced,
  ): Promise<Result[] | undefined> {
    const { client, retries } = this;
    const { layout, clock } = client;
    const buckets = increments.map(({ key }) => bucketOf(key));
    const keys = increments.map(({ key }, at) => layout.name(LETTERS.counters, buckets[at], key));
    const slot = SLOT_BY_BUCKET[buckets[0]];
    this.charge(slot, keys);
    for (const bucket of buckets) keys.push(layout.name(LETTERS.unpublished, bucket));
    if (request) keys.push(retries.sessionName(request, buckets[0]));
    const head = JSON.stringify({
      headLength: layout.headLength,
      now: clock?.(),
      sequence: request?.sequence,
      fingerprint: request?.fingerprint,
      idempotencyTtlMs: request && retries.ttlMs,
    });
    const args = [head, ...increments.map(({ by }) => String(by))];
    try {
      const call = {
        script: INCREMENT,
        slot,
        keys,
        args,
        needsReplicas: (it: unknown) => it !== null,
      };
      const reply = (await client.run(call)) as number[] | null;
      if (reply === null) return undefined;
      return increments.map((_, at) => {
        const ttlMs = reply[2 * at + 1];
        return {
          outcome: 'counter',
          value: BigInt(reply[2 * at]),
          ttlMs: ttlMs > 0 ? ttlMs : null,
        };
      });
    } catch (error) {
      return increments.map(() => failureOf(error, true));
    }
  }
}
