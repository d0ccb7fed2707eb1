/** The ops that a batch takes, as the key spaces declare them. */
import type { Operation, Result } from '../../store/key-spaces.js';
import type { BulkOperation } from '../../store/store.js';
import { JsonObject, type JsonValue } from '../../text/json.js';
import type { AppSettings } from '../context.js';
import { type BatchOpDeclaration, type HttpSpace, listInWords } from '../key-spaces.js';
import { type FailedResult, problemOf } from '../replies/outcomes.js';
import { type Problem, problemFields, Refusal } from '../replies/problem.js';
import { jsonMembers } from '../replies/reply.js';
import { type Field, field, type Fields, invalidField } from './fields.js';
import { objectSchema, optional, readArguments, required } from './fields.js';
import { idempotencyKey } from './idempotency-key.js';
import { key } from './kinds.js';

export const MAX_OPS = 10_000;

/** As they were given, or read already by `readPlainOps`. */
export type OpList = { given: JsonValue[] } | { read: BulkOperation[] };

const ONCE_FIELDS = {
  idempotencyKey: optional(idempotencyKey, 'Makes a repeat harmless. Not in an atomic batch.'),
};

type OpDeclaration = BatchOpDeclaration<Operation['op']>;
type OutcomeWriter = (result: Result, operation: Operation) => string | Problem;

const ABSENT_MEMBERS = jsonMembers(problemFields(problemOf({ outcome: 'absent' })));

/** Every kind has the same shape, so that the loops over a batch stay monomorphic. */
export class OpKind {
  readonly name: string;
  readonly writes: boolean;
  readonly readsValue: boolean;
  readonly takesIdempotencyKey: boolean;
  readonly fields: Fields;
  readonly example: object | undefined;
  readonly toOperation: OpDeclaration['toOperation'];
  readonly plain: OpDeclaration['plain'];
  readonly record: OpDeclaration['record'];
  private readonly writers: Map<string, OutcomeWriter>;

  constructor(name: string, declared: OpDeclaration, space: HttpSpace, keyField: Field<string>) {
    this.name = name;
    this.writes = space.operations[name].writes;
    this.readsValue = space.operations[name].readsValue;
    this.takesIdempotencyKey = declared.takesIdempotencyKey ?? false;
    this.fields = {
      op: field({ const: name }, () => name),
      key: keyField,
      ...declared.fields,
      ...(this.takesIdempotencyKey && ONCE_FIELDS),
    };
    this.example = declared.example && { op: name, ...declared.example };
    this.toOperation = declared.toOperation;
    this.plain = declared.plain;
    this.record = declared.record;
    this.writers = new Map(Object.entries(declared.outcomes) as [string, OutcomeWriter][]);
  }

  /** The members of the result's JSON object. */
  membersOf(result: Result, operation: Operation): string {
    if (result.outcome === 'absent') return ABSENT_MEMBERS;
    const written = this.describe(result, operation);
    return typeof written === 'string' ? written : jsonMembers(problemFields(written));
  }

  /** The members of a success, or the problem of any other result. */
  describe(result: Result, operation: Operation): string | Problem {
    const write = this.writers.get(result.outcome);
    if (write !== undefined) return write(result, operation);
    // The type of `outcomes` leaves only those that any operation can have.
    return result.outcome === 'done' ? '"status":204' : problemOf(result as FailedResult);
  }
}

export class BatchOps {
  readonly all: readonly OpKind[];
  /** Checks the list alone. `read` reads each item, so that the caller can yield between them. */
  readonly list: Field<OpList>;
  private lastKind: OpKind;

  constructor(spaces: readonly HttpSpace[]) {
    const owners = spaces.map(({ singular }) => `the ${singular}`);
    const keyField = required(key, `The key of ${listInWords(owners, 'or')}.`);
    this.all = spaces.flatMap((space) =>
      Object.entries(space.batchOps).flatMap(([name, declared]) =>
        declared === null ? [] : new OpKind(name, declared, space, keyField),
      ),
    );
    this.lastKind = this.all[0];
    const items = { oneOf: this.all.map(({ fields }) => objectSchema(fields)) };
    this.list = field({ type: 'array', maxItems: MAX_OPS, items }, readList);
  }

  /** For an operation that was read from a batch. Most are of the same kind as the one before. */
  kindOf({ op }: Operation): OpKind {
    if (op !== this.lastKind.name) this.lastKind = this.named(op);
    return this.lastKind;
  }

  read(given: JsonValue, index: number, settings: AppSettings): BulkOperation {
    try {
      return this.toOperation(given, settings);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      throw refusalOfOp(index, error.problem);
    }
  }

  private toOperation(given: JsonValue, settings: AppSettings): BulkOperation {
    if (!(given instanceof JsonObject)) throw invalidField('ops', 'a list of objects', given);
    const kind = this.named(given.get('op') ?? null);
    if (!kind.takesIdempotencyKey && given.names.includes('idempotencyKey')) {
      const names = this.all.filter((it) => it.takesIdempotencyKey).map((it) => it.name);
      throw new Refusal(
        'unsupported',
        `"idempotencyKey" is only for ${listInWords(names, 'and')}; leave it out.`,
      );
    }
    const args = readArguments(kind.fields, given);
    const operation = kind.toOperation(args.key as string, args, settings);
    const idempotencyKey = args.idempotencyKey as string | undefined;
    return idempotencyKey === undefined ? operation : Object.assign(operation, { idempotencyKey });
  }

  private named(name: JsonValue): OpKind {
    // Among so few, a search is quicker than hashing the name.
    for (const kind of this.all) if (kind.name === name) return kind;
    throw invalidField('op', `one of ${this.all.map((it) => it.name).join(', ')}`, name);
  }
}

function readList(given: JsonValue, name: string): OpList {
  if (!Array.isArray(given)) throw invalidField(name, 'a JSON array', given);
  if (given.length > MAX_OPS) {
    throw new Refusal('too_large', `"${name}" holds more than ${MAX_OPS} ops; split the batch.`);
  }
  return { given };
}

export function refusalOfOp(index: number, { code, detail }: Problem): Refusal {
  return new Refusal(code, `ops[${index}]: ${detail}`, { fields: { index } });
}
