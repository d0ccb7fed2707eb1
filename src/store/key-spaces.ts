/**
 * What the layers below `spaces/` know of key spaces. A key space is one kind of thing that the store
 * holds, with keys of its own. These layers are handed the list of them, and name none.
 */
import type { Failure } from './results.js';

/**
 * Each key space adds a member to this, by declaration merging, with these types:
 * - `operation`: the union of its operations.
 * - `results`: by the operation's name, what it can come to besides a `Failure`.
 * - `listed`: a key in a listing, or `never` if users cannot list the space.
 * - `saved`: a key in an export or a save. Its `kind` tells it from those of other spaces.
 * - `noun`: what the stats call its keys, or `never`.
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface SpaceTypes {}

export type SavedSpace = keyof SpaceTypes;
/** The spaces whose keys are the users' own. */
export type KeySpace = {
  [S in SavedSpace]: [SpaceTypes[S]['listed']] extends [never] ? never : S;
}[SavedSpace];

export type OperationOf<S extends SavedSpace> = SpaceTypes[S]['operation'];
/** Plain data: a route, a batch and a transaction all hand the store the same objects. */
export type Operation = OperationOf<SavedSpace>;
export type OperationNamed<Name> = Extract<Operation, { op: Name }>;

type OwnResults<S extends SavedSpace> = SpaceTypes[S]['results'];
/** What the space's operations can come to, besides a `Failure`. */
export type ResultOf<S extends SavedSpace> = { [T in S]: OwnResults<T>[keyof OwnResults<T>] }[S];
export type OutcomeOf<S extends SavedSpace> = (ResultOf<S> & { outcome: string })['outcome'];
export type ResultByOperation = {
  [Name in Operation['op']]:
    { [S in SavedSpace]: OwnResults<S>[Name & keyof OwnResults<S>] }[SavedSpace] | Failure;
};
export type Result = ResultOf<SavedSpace> | Failure;

export type Listed = { [S in KeySpace]: SpaceTypes[S]['listed'] };
export type Saved = { [S in SavedSpace]: SpaceTypes[S]['saved'] };
export type SavedItem = Saved[SavedSpace];
export type Keyless<S extends SavedSpace = SavedSpace> = { [T in S]: Omit<Saved[T], 'key'> }[S];
export type SpaceNoun = SpaceTypes[KeySpace]['noun'];

export interface OperationDeclaration<O> {
  /** It may change the store, and so needs the write token. */
  writes: boolean;
  /** Its result may hold a value of any size, so it is refused once a reply is full. */
  readsValue: boolean;
  /** The arguments by which a retry is told from another request. This is a stored format. */
  fingerprint(operation: O): unknown[];
}

export interface Declaration<S extends SavedSpace> {
  kind: Saved[S]['kind'];
  operations: { [Name in OperationOf<S>['op']]: OperationDeclaration<OperationNamed<Name>> };
  /** A refusal says that the key, as it is, does not allow the write. That aborts a transaction. */
  outcomes: Record<OutcomeOf<S>, 'answer' | 'refusal'>;
  /** How long until a refused operation would pass, or 0 if the result does not say. */
  waitMs(refusal: ResultOf<S>): number;
  /** Null unless the keys are the users' own. `removal` is what a clear does to each key. */
  keys: S extends KeySpace ? { noun: SpaceTypes[S]['noun']; removal: Removal<S> } : null;
}

/** The names of the operations that need nothing but a key. */
type Removal<S extends SavedSpace> = {
  [Name in OperationOf<S>['op']]: { op: Name; key: string } extends OperationNamed<Name>
    ? Name
    : never;
}[OperationOf<S>['op']];

/** All that a key space brings. Each layer adds what it needs, by declaration merging. */
export interface SpaceModule<S extends SavedSpace> {
  declaration: Declaration<S>;
}

export type SpaceModules = { readonly [S in SavedSpace]: SpaceModule<S> };

export interface OperationTraits extends OperationDeclaration<Operation> {
  space: SavedSpace;
}

/** The list of key spaces, with look-ups that span it. */
export class KeySpaces {
  readonly modules: SpaceModules;
  /** In the list's order. */
  readonly names: readonly SavedSpace[];
  readonly userSpaces: readonly KeySpace[];
  private readonly traits = new Map<string, OperationTraits>();
  private readonly spaceByKind = new Map<string, SavedSpace>();
  private readonly refusals = new Set<string>();

  constructor(modules: SpaceModules) {
    this.modules = modules;
    this.names = Object.keys(modules) as SavedSpace[];
    this.userSpaces = this.names.filter(
      (name): name is KeySpace => modules[name].declaration.keys !== null,
    );
    for (const space of this.names) {
      const { kind, operations, outcomes } = modules[space].declaration;
      this.spaceByKind.set(kind, space);
      for (const [name, declared] of Object.entries<OperationDeclaration<Operation>>(operations)) {
        this.traits.set(name, { space, ...declared });
      }
      for (const [outcome, meaning] of Object.entries(outcomes)) {
        if (meaning === 'refusal') this.refusals.add(outcome);
      }
    }
  }

  traitsOf({ op }: Pick<Operation, 'op'>): OperationTraits {
    return this.traits.get(op) as OperationTraits;
  }

  spaceOf({ kind }: Pick<SavedItem, 'kind'>): SavedSpace {
    return this.spaceByKind.get(kind) as SavedSpace;
  }

  isRefusal({ outcome }: { outcome: string }): boolean {
    return this.refusals.has(outcome);
  }

  /** `result` is the operation's. */
  waitMs(operation: Operation, result: Result): number {
    const { declaration } = this.modules[this.traitsOf(operation).space];
    return this.isRefusal(result) ? declaration.waitMs(result as never) : 0;
  }

  removalOf(space: KeySpace, key: string): Operation {
    return { op: this.modules[space].declaration.keys.removal, key };
  }
}

/** The size of the value in an operation, a result or a saved item. Most have none. */
export function valueBytesOf(holder: object): number {
  return 'value' in holder && holder.value instanceof Uint8Array ? holder.value.length : 0;
}
