import { randomUUID } from 'node:crypto';
import type {
  ChangeFeed,
  Collected,
  CounterChange,
  KeyCrossing,
} from '../../../store/change-feed.js';
import type { Client } from '../../../store/redis/client.js';
import { bucketOf, BUCKETS, SLOT_BY_BUCKET } from '../../../store/redis/layout.js';
import { script } from '../../../store/redis/script.js';
import { MAX_PLAIN_LENGTH } from './holds.js';
import { LETTERS } from './index.js';
import { type Claim, RedisSinkQueues } from './sink-queues.js';

const BUCKETS_PER_CALL = 16;
/** A pass gives up on a bucket that others have claimed first so often: they are publishing it. */
const MAX_REPEATS = 4;

/** Holds a script to about a millisecond. */
const FIELDS_PER_CLAIM = 2000;

/**
 * Sets a bucket's unpublished increments aside, as its next claim. A claim never changes, and stays
 * until a caller knows it to be committed, so any instance can finish what another began.
 * It gives the number, whether the claim is new, the next cursor, and the fields and sums as JSON;
 * or nothing if there is nothing to claim.
 *
 * KEYS: the unpublished increments, the claim, its number. ARGV: the last committed number, a cursor.
 */
export const CLAIM = script(`#!lua flags=allow-oom
local committed, number = tonumber(ARGV[1]), tonumber(redis.call('GET', KEYS[3])) or 0
local isNew, cursor = number <= committed, '0'
if isNew then
  redis.call('DEL', KEYS[2])
  local size = redis.call('HLEN', KEYS[1])
  if size == 0 then return false end
  if size <= ${FIELDS_PER_CLAIM} then
    redis.call('RENAME', KEYS[1], KEYS[2])
  else
    local found
    cursor, found = unpack(redis.call('HSCAN', KEYS[1], ARGV[2], 'COUNT', ${FIELDS_PER_CLAIM / 2}))
    for at = 1, #found, 2 do
      redis.call('HSET', KEYS[2], found[at], found[at + 1])
      redis.call('HDEL', KEYS[1], found[at])
    end
  end
  number = committed + 1
end
-- WAIT covers only what its own connection wrote, so a repeat writes too.
redis.call('SET', KEYS[3], number)
local fields = redis.call('HGETALL', KEYS[2])
return { number, isNew and 1 or 0, cursor, #fields > 0 and cjson.encode(fields) or '[]' }
`);

const KEYS_PER_READ = 2000;

/** The values of counters as JSON, with `false` for an absent one. ARGV: perhaps the time. */
const VALUES = script(`#!lua flags=no-writes
local values = redis.call('MGET', unpack(KEYS))
for at = 1, #KEYS do
  local text = values[at]
  if text and #text > ${MAX_PLAIN_LENGTH} then values[at] = text:match('^%S+') end
  local untilMs = ARGV[1] and redis.call('PEXPIRETIME', KEYS[at]) or -1
  if untilMs >= 0 and untilMs <= tonumber(ARGV[1]) then values[at] = false end
end
return cjson.encode(values)
`);

/** A bucket that the pass has yet to finish. */
interface Visit {
  bucket: number;
  cursor: string;
  repeats: number;
}

interface Found {
  visit: Visit;
  changes: CounterChange[];
  crossings: KeyCrossing[];
  claim?: Claim;
  /** Where to go on after a new claim. An older one may lack the latest writes. */
  nextCursor?: string;
}

interface Pass {
  visits: Visit[];
  isPartial: boolean;
  failure?: Error;
}

type ClaimReply = [number: number, isNew: 0 | 1, cursor: Buffer, fields: Buffer] | null;

/**
 * A take leaves a crossing among the unpublished increments, as the field `!`, a number that gives
 * its order and keeps equal ones apart, and six texts in JSON. This reads what follows the `!`.
 */
function parseCrossing(name: string): KeyCrossing {
  const [key, policy, rule, ...numbers] = JSON.parse(name.slice(name.indexOf('['))) as string[];
  const [percent, used, limit] = numbers.map(Number);
  return { policy, rule, key, percent, used, limit };
}

/**
 * One instance's share of the increments: those whose claims it is the first to commit. The commit
 * puts them in the sinks' queues, so they never exist only in this process.
 */
export class RedisFeed implements ChangeFeed {
  readonly queues: RedisSinkQueues;
  private readonly client: Client;
  private readonly watched = Array.from({ length: BUCKETS }, () => new Set<string>());
  private pass: Pass | undefined;
  /** A commit stays here until Redis has said whether it was ours. */
  private unanswered: { id: string; found: Found[] } | undefined;

  constructor(client: Client) {
    this.client = client;
    this.queues = new RedisSinkQueues(client);
  }

  /** A bucket that fails is left for the next pass, and this one rejects after the others. */
  async collect(): Promise<Collected> {
    const pass = this.pass ?? (await this.beginPass());
    this.pass = undefined;
    if (pass.visits.length === 0 && pass.failure) throw pass.failure;
    const isOfEarlierPass = this.unanswered !== undefined;
    const { id, found } = (this.unanswered ??= await this.visitSome(pass));
    const claims = found.flatMap(({ claim }) => claim ?? []);
    const changes = found.flatMap(({ changes }) => changes);
    const crossings = found.flatMap(({ crossings }) => crossings);
    const isOurs =
      claims.length === 0 || (await this.queues.commit(id, claims, changes, crossings));
    this.unanswered = undefined;
    if (!isOurs) await this.queues.refresh();

    for (const { visit, nextCursor } of isOfEarlierPass ? [] : found) {
      if (isOurs && nextCursor !== undefined) {
        if (nextCursor !== '0') pass.visits.push({ ...visit, cursor: nextCursor });
      } else if (visit.repeats < MAX_REPEATS) {
        pass.visits.push({ ...visit, repeats: visit.repeats + 1 });
      } else {
        pass.isPartial = true;
      }
    }
    const isDone = pass.visits.length === 0 && pass.failure === undefined;
    if (!isDone) this.pass = pass;
    return { changes: isOurs ? changes : [], isDone, isPartial: pass.isPartial };
  }

  /** The increments of a removed counter wait in Redis like any others. */
  collectRemoved(): Collected {
    return { changes: [], isDone: true };
  }

  watch(key: string): void {
    this.watched[bucketOf(key)].add(key);
  }

  unwatch(key: string): void {
    this.watched[bucketOf(key)].delete(key);
  }

  private async beginPass(): Promise<Pass> {
    await this.queues.refresh();
    const visits = SLOT_BY_BUCKET.map((_, bucket) => ({ bucket, cursor: '0', repeats: 0 }));
    return { visits, isPartial: false };
  }

  private async visitSome(pass: Pass): Promise<{ id: string; found: Found[] }> {
    const visiting = pass.visits.splice(0, BUCKETS_PER_CALL).map((visit) =>
      this.visit(visit).catch((error: Error) => {
        pass.failure = error;
        return [];
      }),
    );
    return { id: randomUUID(), found: (await Promise.all(visiting)).flat() };
  }

  private async visit(visit: Visit): Promise<Found> {
    const { bucket, cursor } = visit;
    const { layout } = this.client;
    const after = this.queues.lastCommitted(bucket);
    const reply = (await this.client.run({
      script: CLAIM,
      slot: SLOT_BY_BUCKET[bucket],
      keys: [
        layout.name(LETTERS.unpublished, bucket),
        layout.name(LETTERS.claims, bucket),
        layout.name(LETTERS.claims, bucket, 'number'),
      ],
      args: [String(after), cursor],
      needsReplicas: (reply) => reply !== null,
    })) as ClaimReply;

    const byKey = new Map<string, CounterChange>();
    const changeOf = (key: string): CounterChange => {
      const change = byKey.get(key) ?? { key, up: 0n, down: 0n, value: undefined };
      byKey.set(key, change);
      return change;
    };
    const fields = reply ? (JSON.parse(reply[3].toString()) as string[]) : [];
    const crossed: string[] = [];
    for (let at = 0; at < fields.length; at += 2) {
      const [sign, name] = [fields[at][0], fields[at].slice(1)];
      if (sign === '!') crossed.push(name);
      else changeOf(name)[sign === '+' ? 'up' : 'down'] = BigInt(fields[at + 1]);
    }
    const crossings = crossed.sort((a, b) => parseInt(a) - parseInt(b)).map(parseCrossing);
    // Another instance may have claimed their changes, and an expiry leaves none.
    if (cursor === '0') this.watched[bucket].forEach(changeOf);
    const changes = [...byKey.values()];
    await this.readValues(bucket, changes);

    if (!reply) return { visit, changes, crossings, nextCursor: '0' };
    const [number, isNew, next] = reply;
    const nextCursor = isNew ? next.toString() : undefined;
    return { visit, changes, crossings, claim: { bucket, number, after }, nextCursor };
  }

  private async readValues(bucket: number, changes: CounterChange[]): Promise<void> {
    const { layout, clock } = this.client;
    const needed = changes.filter(({ key }) => this.queues.subscriber?.needsValue(key) ?? true);
    while (needed.length > 0) {
      const some = needed.splice(0, KEYS_PER_READ);
      const reply = await this.client.run({
        script: VALUES,
        slot: SLOT_BY_BUCKET[bucket],
        keys: some.map(({ key }) => layout.name(LETTERS.counters, bucket, key)),
        args: clock ? [String(clock())] : [],
      });
      const values = JSON.parse((reply as Buffer).toString()) as (string | false)[];
      for (const [at, value] of values.entries()) if (value) some[at].value = BigInt(value);
    }
  }
}
