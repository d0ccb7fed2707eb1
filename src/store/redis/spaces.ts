/** What a key space tells the Redis engine, and the engine's look-ups over all of them. */
import type {
  KeySpace,
  KeySpaces,
  Listed,
  Operation,
  OperationNamed,
  OperationOf,
  OutcomeOf,
  Result,
  ResultOf,
  Saved,
  SavedItem,
  SavedSpace,
} from '../key-spaces.js';
import { type Fields, NO_FIELDS, type OutcomeCodec, type OutcomeCodecs } from './fields.js';
import { bucketOf } from './layout.js';
import type { Argument } from './link.js';

declare module '../key-spaces.js' {
  interface SpaceModule<S extends SavedSpace> {
    redis: RedisSpace<S>;
  }
}

export interface RedisSpace<S extends SavedSpace> {
  /** Marks its keys' names in Redis. This is a stored format. */
  letter: string;
  /** Those of any further keys that it keeps. No two spaces may share a letter. */
  otherLetters: readonly string[];
  /** The key that decides the bucket, if that is not the key itself. */
  routingKey?(key: string): string;
  /** Sets `handlers[name]` for each operation, and for each handler named below. See `lua.ts`. */
  lua: string;
  /**
   * The declaration's `waitMs`, as the body of a Lua function of `result` and `instruction`. Null if
   * waiting never helps.
   */
  waitMsLua: string | null;
  /** For a space whose handlers ask `questions`. The answer travels as JSON. */
  answer?(question: string, context: Context): unknown;
  operations: {
    [Name in OperationOf<S>['op']]: (operation: OperationNamed<Name>, context: Context) => Details;
  };
  outcomes: { [Name in OutcomeOf<S>]: OutcomeCodec<WithOutcome<ResultOf<S>, Name>> };
  list: S extends KeySpace ? KeyReader<Listed[S]> : null;
  dump: KeyReader<Saved[S]> & { hasLargeValues: boolean };
  restore: { handler: string; details(item: Saved[S], context: Context): Details };
}

type WithOutcome<R, Name> = R extends { outcome: infer Own }
  ? Name extends Own
    ? R
    : never
  : never;

/** The handler gives no fields for a key that is not to be shown, and `read` is then not called. */
export interface KeyReader<Item> {
  handler: string;
  read(key: string, fields: Fields): Item | undefined;
}

export interface Context {
  readonly defaultTtlMs: number | undefined;
  nowMs(): number;
  /** The reverse of `Fields.result`. */
  fieldsOf(result: Result): Argument[];
}

/** What a handler gets besides its key. */
export interface Details {
  /** Members of its `instruction`. They travel as JSON, so an integer of 64 bits must be text. */
  args?: Record<string, unknown>;
  /** What JSON cannot carry. The first is `ARGV[instruction.blob]`. */
  blobs?: Argument[];
  /** A second key in the same bucket, which is `KEYS[instruction.companion]`. */
  companion?: { letter: string; key: string };
  /** Losing this write in a failover costs only time, so it does not wait for the replicas. */
  isExpendable?: boolean;
}

/** One call of a handler. */
export interface Instruction {
  handler: string;
  space: SavedSpace;
  key: string;
  bucket: number;
  writes: boolean;
  details: Details;
}

type DetailsOf = (operation: Operation, context: Context) => Details;

/** Turns operations and saved items into instructions, each by the tables of its space. */
export class RedisSpaces implements Context {
  readonly list: KeySpaces;
  readonly defaultTtlMs: number | undefined;
  readonly nowMs: () => number;
  readonly codecs: OutcomeCodecs;
  private readonly detailsByOperation = new Map<string, DetailsOf>();

  /** Throws if two spaces claim one letter, or give one outcome different fields. */
  constructor(list: KeySpaces, defaultTtlMs?: number, nowMs = Date.now) {
    this.list = list;
    this.defaultTtlMs = defaultTtlMs;
    this.nowMs = nowMs;
    const letters = new Set<string>();
    const codecs = new Map<string, { outcome: string; codec: OutcomeCodec<Result> }>();
    codecs.set('done', { outcome: 'done', codec: NO_FIELDS });
    for (const space of list.names) {
      const { letter, otherLetters, operations, outcomes } = list.modules[space].redis;
      for (const each of [letter, ...otherLetters]) {
        if (!/^[a-z]$/.test(each) || letters.has(each))
          throw new Error(`the key space ${space} needs a free letter in place of "${each}"`);
        letters.add(each);
      }
      for (const [op, details] of Object.entries(operations))
        this.detailsByOperation.set(op, details as DetailsOf);
      for (const [outcome, own] of Object.entries(outcomes)) {
        const codec = own as OutcomeCodec<Result>;
        const tag = codec.tag ?? outcome;
        if ((codecs.get(tag)?.codec ?? codec) !== codec)
          throw new Error(
            `the outcome ${outcome} of the key space ${space} needs a tag of its own`,
          );
        codecs.set(tag, { outcome, codec });
      }
    }
    this.codecs = codecs;
  }

  letterOf(space: SavedSpace): string {
    return this.list.modules[space].redis.letter;
  }

  answer(space: SavedSpace, question: string): unknown {
    return this.list.modules[space].redis.answer?.(question, this);
  }

  instructionOf(operation: Operation): Instruction {
    const { op, key } = operation;
    const { space, writes } = this.list.traitsOf(operation);
    const details = (this.detailsByOperation.get(op) as DetailsOf)(operation, this);
    return this.instruction(op, space, key, details, writes);
  }

  restoreInstruction(item: SavedItem): Instruction {
    const space = this.list.spaceOf(item);
    const { restore } = this.list.modules[space].redis;
    const details = restore.details(item as never, this);
    return this.instruction(restore.handler, space, item.key, details, true);
  }

  instruction(
    handler: string,
    space: SavedSpace,
    key: string,
    details: Details = {},
    writes = false,
  ): Instruction {
    const bucket = bucketOf(this.list.modules[space].redis.routingKey?.(key) ?? key);
    return { handler, space, key, bucket, writes, details };
  }

  fieldsOf(result: Result): Argument[] {
    const { outcome } = result;
    for (const [tag, known] of this.codecs) {
      if (known.outcome === outcome && known.codec.write)
        return [tag, ...known.codec.write(result)];
    }
    return [outcome];
  }
}
