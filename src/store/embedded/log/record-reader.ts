import { type Address, NONE } from '../../../memory/arena.js';
import type { SavedEntry } from '../../../spaces/cache/operations.js';
import type { Usage } from '../../../spaces/limits/usage.js';
import type { Key } from '../../../trie/key.js';
import { counterValue, hasUnpublished } from '../../../spaces/counters/embedded/counter-record.js';
import { type Unpublished, unpublishedOf } from '../../../spaces/counters/embedded/counter-record.js';
import { usagesOf } from '../../../spaces/limits/embedded/limit-record.js';
import { expiresAtMs, holdsValue } from '../records/record.js';
import { textOf } from '../records/text-record.js';
import type { LoggedSpace } from '../state/log/log-control.js';
import type { SharedState } from '../state/shared-state.js';
import { savedEntryOf } from '../walks/items.js';

/** Takes records on their way to the disk. Times are on the store's clock, and may have passed. */
export interface RecordSink {
  /** Of all that it has taken. */
  readonly byteLength: number;
  counter(key: Key, value: bigint, expiryMs: number, unpublished?: Unpublished): void;
  entry(key: Key, entry: Omit<SavedEntry, 'key'>): void;
  limits(key: Key, usages: readonly Usage[]): void;
  idempotencyRecord(key: Key, text: string, expiryMs: number): void;
  removal(space: LoggedSpace, key: Key, unpublished?: Unpublished): void;
}

/** Hands `sink` what recovery needs of `record`, which may be NONE. Leases are not among it. */
export function readRecord(
  { arena, entries, log }: Pick<SharedState, 'arena' | 'entries' | 'log'>,
  space: LoggedSpace,
  key: Key,
  record: Address,
  sink: RecordSink,
): void {
  const keepsSums =
    space === 'counters' && log?.control.logsUnpublished && hasUnpublished(arena, record);
  const unpublished = keepsSums ? unpublishedOf(arena, record) : undefined;
  if (record === NONE || !holdsValue(arena.words, record)) {
    sink.removal(space, key, unpublished);
  } else if (space === 'counters') {
    sink.counter(key, counterValue(arena, record), expiresAtMs(arena, record), unpublished);
  } else if (space === 'cache') {
    sink.entry(key, savedEntryOf(entries, record));
  } else if (space === 'limits') {
    sink.limits(key, usagesOf(arena.words, record));
  } else {
    sink.idempotencyRecord(key, textOf(arena.words, record), expiresAtMs(arena, record));
  }
}
