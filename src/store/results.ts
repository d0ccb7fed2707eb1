/** What an operation came to. A refusal is a result too, so that one op cannot fail its batch. */

export interface Done {
  outcome: 'done';
}

export interface Absent {
  outcome: 'absent';
}

const FAILURES = [
  // No room, and none can be made.
  'out_of_memory',
  // The write log cannot grow.
  'disk_full',
  // The write log has no room until the disk catches up.
  'disk_behind',
  // Room is on its way back: worth a retry in a moment.
  'busy',
  // A transaction lost to other writers too many times.
  'contended',
  // Idempotency records take all the room they may, until some expire.
  'idempotency_full',
  // Limits take all the room they may, until some have no usage left.
  'limits_full',
  // The key has `MAX_HOLDS_PER_KEY` open holds.
  'too_many_holds',
  // The idempotency key was used for another request.
  'idempotency_mismatch',
  // The session has gone on to a later request.
  'stale_sequence',
  'too_many_snapshots',
  // A get in a transaction whose results have passed `MAX_REPLY_BYTES`.
  'reply_too_large',
  // The engine's servers cannot be reached, or are not keeping up.
  'store_unavailable',
  // A write was sent and not confirmed. Unlike the others, it may have taken effect.
  'outcome_unknown',
  // The keys of a transaction could be on different servers.
  'hash_tag_needed',
  'no_snapshots',
  // The caller's token does not reach the key.
  'out_of_scope',
  // Redis's clock is more than a quota's period away from ours.
  'clocks_disagree',
] as const;

/** The store could not do it, whatever the key holds. Unless it says so, it changed nothing. */
export interface Failure {
  outcome: (typeof FAILURES)[number];
}

export function isFailure(result: { outcome: string }): result is Failure {
  return (FAILURES as readonly string[]).includes(result.outcome);
}

export type SnapshotResult = { outcome: 'snapshot'; id: string; takenAtMs: number } | Failure;

/** It has expired, was released, was dropped because memory ran short, or never was. */
export interface SnapshotGone {
  outcome: 'snapshot_gone';
}
