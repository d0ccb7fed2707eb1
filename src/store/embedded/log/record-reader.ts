import type { Address } from '../../../memory/arena.js';
import type { Key } from '../../../trie/key.js';
import type { Unpublished } from '../../change-feed.js';
import type { Keyless, SavedSpace } from '../../key-spaces.js';
import { holdsValue } from '../records/record.js';
import type { SharedState } from '../state/shared-state.js';
import type { NamedSpace } from '../state/space.js';

/** Takes records on their way to the disk. Times are on the store's clock, and may have passed. */
export interface RecordSink {
  /** Of all that it has taken. */
  readonly byteLength: number;
  /** Without an item, the key is removed. */
  record(space: SavedSpace, key: Key, item: Keyless | undefined, unpublished?: Unpublished): void;
}

/** Hands `sink` what recovery needs of `record`, which may be NONE. */
export function readRecord(
  { arena, log }: SharedState,
  { name, records }: NamedSpace,
  key: Key,
  record: Address,
  sink: RecordSink,
): void {
  const item = holdsValue(arena.words, record) ? records.itemOf(record) : undefined;
  const unpublished = log?.control.logsUnpublished ? records.unpublishedOf?.(record) : undefined;
  sink.record(name, key, item, unpublished);
}
