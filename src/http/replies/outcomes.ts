/** What the results that any key space can have mean in HTTP, for routes and batches alike. */
import { MAX_REPLY_BYTES, MAX_USAGES_PER_KEY } from '../../store/bounds.js';
import { MAX_HOLDS_PER_KEY } from '../../store/holds.js';
import type { Operation } from '../../store/key-spaces.js';
import type { Absent, Failure, SnapshotGone } from '../../store/results.js';
import type { BadCursor } from '../../store/walks.js';
import { type Problem, Refusal } from './problem.js';
import type { Reply, ReplyHeaders } from './reply.js';

export type FailedResult = Absent | Failure | SnapshotGone | BadCursor;

/** One function for each outcome that `R` can have. */
export type ByOutcome<R extends { outcome: string }, T> = {
  [Outcome in R['outcome']]: (result: R & { outcome: Outcome }, operation?: Operation) => T;
};

/** Extends `problemOf` by a key space's own refusals. */
export function problemsWith<R extends { outcome: string }>(
  refusals: ByOutcome<R, Problem>,
): (result: R | FailedResult, operation?: Operation) => Problem {
  return (result, operation) =>
    result.outcome in refusals
      ? refusals[result.outcome as R['outcome']](result as R, operation)
      : problemOf(result as FailedResult);
}

export function markReplayed(reply: Reply, replayed: boolean): Reply {
  if (!replayed) return reply;
  return { ...reply, headers: { ...reply.headers, 'idempotent-replayed': 'true' } };
}

export function refusalOf(result: FailedResult): Refusal {
  const { code, detail, ...more } = problemOf(result);
  return new Refusal(code, detail, more);
}

export function problemOf(result: FailedResult): Problem {
  switch (result.outcome) {
    case 'absent':
      return { code: 'not_found', detail: 'The key is absent or has expired.' };
    case 'limits_full':
      return {
        code: 'limits_full',
        detail: `Limits fill a quarter of the memory, or this key has ${MAX_USAGES_PER_KEY} of them; try again when some have no usage left, or raise --memory.`,
        headers: retryAfter(1),
      };
    case 'too_many_holds':
      return {
        code: 'too_many_holds',
        detail: `The key has ${MAX_HOLDS_PER_KEY} open holds, the most that it may; settle some, or try again when some have run out.`,
        headers: retryAfter(1),
      };
    case 'clocks_disagree':
      return {
        code: 'clocks_disagree',
        detail:
          "The clocks of Redis and of this service are more than the quota's period apart; set them.",
      };
    case 'out_of_scope':
      return { code: 'out_of_scope', detail: "The key does not start with this token's prefix." };
    case 'contended':
      return {
        code: 'contended',
        detail: 'Other writers kept these keys too busy, and nothing changed; try again.',
        headers: retryAfter(1),
      };
    case 'idempotency_full':
      return {
        code: 'idempotency_full',
        detail: 'Idempotency records fill half the memory; try again when some have expired.',
        headers: retryAfter(1),
      };
    case 'idempotency_mismatch':
      return {
        code: 'idempotency_mismatch',
        detail:
          'This idempotency key, or this "sequence", was used with other arguments; take a new one.',
      };
    case 'stale_sequence':
      return {
        code: 'stale_sequence',
        detail: 'The session has gone on to a higher "sequence", so this request was not run.',
      };
    case 'too_many_snapshots':
      return {
        code: 'too_many_snapshots',
        detail: 'Too many snapshots are open; release one, or try again when one has expired.',
        headers: retryAfter(1),
      };
    case 'snapshot_gone':
      return {
        code: 'snapshot_gone',
        detail: 'The snapshot has expired, was released, or was dropped for memory; take another.',
      };
    case 'bad_cursor':
      return {
        code: 'invalid_cursor',
        detail:
          '"cursor" is not from this listing, or is from before a restart or a change of servers; start without it.',
      };
    case 'reply_too_large':
      return {
        code: 'reply_too_large',
        detail: `The results would pass ${MAX_REPLY_BYTES} bytes, or the entry "maxValueBytes"; get this entry in another request.`,
      };
    case 'out_of_memory':
      return {
        code: 'out_of_memory',
        detail: 'The store is full; delete keys, or give it more --memory (on Redis, maxmemory).',
      };
    case 'disk_full':
      return {
        code: 'disk_full',
        detail:
          'The disk of --data-dir has no room to log the write, so nothing changed; free some space.',
      };
    case 'disk_behind':
      return {
        code: 'busy',
        detail:
          'The disk of --data-dir is not keeping up with the writes, so this one was not made; try again in a moment.',
        headers: retryAfter(1),
      };
    case 'store_unavailable':
      return {
        code: 'store_unavailable',
        detail:
          'Redis cannot be reached, declines writes, or is not keeping up; try again in a moment.',
        headers: retryAfter(1),
      };
    case 'outcome_unknown':
      return {
        code: 'outcome_unknown',
        detail:
          'Redis did not confirm the write, which may or may not have taken effect; repeat it only with the same idempotency key, or if twice does no harm.',
        headers: retryAfter(1),
      };
    case 'hash_tag_needed':
      return {
        code: 'hash_tag_needed',
        detail:
          'On a Redis cluster the keys of an atomic batch must share a {hash tag}, as "{user1}:a" and "{user1}:b" do.',
      };
    case 'no_snapshots':
      return {
        code: 'no_snapshots',
        detail:
          'Redis keeps no earlier versions of keys, so this store has no snapshots; read without one, or use an atomic batch.',
      };
    case 'busy':
      return {
        code: 'busy',
        detail: 'The store is reclaiming memory; try again in a moment.',
        headers: retryAfter(1),
      };
  }
}

export function retryAfter(waitMs: number): ReplyHeaders {
  return { 'retry-after': String(Math.ceil(waitMs / 1000)) };
}
