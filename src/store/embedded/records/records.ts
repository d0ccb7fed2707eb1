/** The part of a key space that the embedded engine runs. */
import { type Address, NONE } from '../../../memory/arena.js';
import type { Edit } from '../../../trie/edit.js';
import type { Key } from '../../../trie/key.js';
import type { Unpublished } from '../../change-feed.js';
import type { Keyless, OperationOf, Result } from '../../key-spaces.js';
import type { ResultOf, SavedSpace, SpaceTypes } from '../../key-spaces.js';
import type { Failure } from '../../results.js';

/** What the disk says of one key. */
export interface Stored<S extends SavedSpace = SavedSpace> {
  /** `undefined` for a removal. */
  item: Keyless<S> | undefined;
  unpublished: Unpublished | undefined;
  /** The record is from a save without its log, so what its item holds for the sinks must be dropped. */
  mayBePublished?: boolean;
}

/** How a load from the disk stands. */
export interface Loading {
  /** Brings the times on the disk to the store's clock. */
  readonly shiftMs: number;
  /** When the load began. */
  readonly nowMs: number;
  /** The loader has asked the budget for a whole group of records already. */
  readonly isAdmitted: boolean;
}

/** Gives the records of one key space their meaning. Each thread has its own. */
export abstract class Records<S extends SavedSpace = SavedSpace> {
  /**
   * Looks at `edit.current`, gives a result, and may set `edit.next`. It is run again if another
   * thread changed the key meanwhile, so it must change nothing else.
   */
  abstract decide(operation: OperationOf<S>, edit: Edit): ResultOf<S> | Failure;

  /** The key in a listing, or nothing if it is absent to users. */
  abstract list(edit: Edit): SpaceTypes[S]['listed'] | undefined;

  /** The key in an export, or nothing if it is over. `skewMs` brings its times to the time of day. */
  abstract save(edit: Edit, skewMs: number): Keyless<S> | undefined;

  /** A record that holds a value, for the disk. Its times are on the store's clock, and may have passed. */
  abstract itemOf(record: Address): Keyless<S>;

  /** Overwrites the key, or removes it if the item is over. `shiftMs` brings its times to the store's clock. */
  abstract restore(item: Keyless<S>, shiftMs: number, edit: Edit): void;

  // The rest suits records that leave nothing behind, and that no other part of the store watches.

  load({ item }: Stored<S>, { shiftMs }: Loading, edit: Edit): void {
    if (item === undefined) edit.next = NONE;
    else this.restore(item, shiftMs, edit);
  }

  /** Takes out a record that has expired, or puts its expiry off if it is still needed. */
  remove(edit: Edit): void {
    edit.next = NONE;
  }

  /** The increments that a record holds until they are published. */
  unpublishedOf?(record: Address): Unpublished | undefined;
  /** How much of a record is held only for the moment. Records of one shape must agree on it. */
  transientBytes?(record: Address): number;
  /** See `MapObserver`. */
  committed?(key: Key, before: Address, after: Address): void;
  superseding?(key: Key): void;
  /** A thread has died, perhaps between a write and its call of `committed`. */
  threadExited?(): void;
  /** The same charge made in spite of its refusal, if later ones on its key would wait behind it. */
  forced?(operation: OperationOf<S>, refusal: Result): OperationOf<S> | undefined;
}
