/** The short cut for the commonest writes: plain increments, alone or as one request of a session. */
import type { CounterIncrement } from '../operations.js';
import { DEFAULT_IDEMPOTENCY_TTL_MS } from '../../../store/bounds.js';
import type { Operation, Result } from '../../../store/key-spaces.js';
import type { Sequenced } from '../../../store/operations.js';
import { type Client, failureOf } from '../../../store/redis/client.js';
import { bucketOf, SLOT_BY_BUCKET } from '../../../store/redis/layout.js';
import { INCREMENT } from '../../../store/redis/lua/increment.js';
import { KEY_BYTES } from '../../../store/redis/interpreter.js';

/** A request of these stays exact in Lua's doubles. */
const MAX_AMOUNT = 10n ** 12n;

export function isPlainIncrement(operation: Operation): operation is CounterIncrement {
  if (operation.op !== 'counter.increment') return false;
  const { by, ttlMs, expiresAtMs, max } = operation;
  return by > 0n && by <= MAX_AMOUNT && (ttlMs ?? expiresAtMs ?? max) === undefined;
}

/** On a cluster they must share a bucket. Gives nothing if they are for the interpreter after all. */
export async function runIncrements(
  client: Client,
  increments: readonly CounterIncrement[],
  request?: Sequenced,
): Promise<Result[] | undefined> {
  const { layout, options, clock } = client;
  const buckets = increments.map(({ key }) => bucketOf(key));
  const keys = increments.map(({ key }, at) => layout.name('counters', buckets[at], key));
  const slot = SLOT_BY_BUCKET[buckets[0]];
  const bytes = keys.reduce((sum, name) => sum + KEY_BYTES + 2 * name.length, 0);
  client.evictorOf(client.topology.ownerOf(slot))?.charge(bytes);
  for (const bucket of buckets) keys.push(layout.name('unpublished', bucket));
  if (request)
    keys.push(layout.name('sessions', options.isCluster ? buckets[0] : 0, request.session));
  const head = JSON.stringify({
    headLength: layout.headLength,
    now: clock?.(),
    sequence: request?.sequence,
    fingerprint: request?.fingerprint,
    idempotencyTtlMs: request && (options.idempotencyTtlMs ?? DEFAULT_IDEMPOTENCY_TTL_MS),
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
      return { outcome: 'counter', value: BigInt(reply[2 * at]), ttlMs: ttlMs > 0 ? ttlMs : null };
    });
  } catch (error) {
    return increments.map(() => failureOf(error, true));
  }
}
