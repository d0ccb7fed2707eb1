import type { CachePut } from '../../spaces/cache/operations.js';
import {
  INCREMENT_FIELDS,
  PUT_FIELDS,
  SET_FIELDS,
  toIncrement,
  toSet,
  toValue,
  VALUE_FIELDS,
} from '../../spaces/counters/http/arguments.js';
import { LIMIT_FIELDS, toCharge, toReset } from '../../spaces/limits/http/arguments.js';
import type { Operation } from '../../store/key-spaces.js';
import type { BulkOperation } from '../../store/store.js';
import { JsonObject, type JsonValue } from '../../text/json.js';
import type { AppSettings } from '../context.js';
import { type Problem, Refusal } from '../replies/problem.js';
import { tooLarge } from './body.js';
import { readExpiresAt } from './expiry.js';
import { type Arguments, field, type Fields, invalidField, type JsonSchema } from './fields.js';
import { objectSchema, optional, readArguments, required } from './fields.js';
import { idempotencyKey } from './idempotency-key.js';
import { etags, flag, key } from './kinds.js';

export const MAX_OPS = 10_000;

export type BatchOp = BulkOperation;

type OpSettings = Pick<AppSettings, 'maxValueBytes' | 'policies'>;

interface OpKind {
  name: Operation['op'];
  schema: JsonSchema;
  takesIdempotencyKey: boolean;
  read(given: JsonObject, settings: OpSettings): BatchOp;
}

const keyField = required(key, 'The key of the counter, the entry or the limit.');
const ifMatch = optional(etags, 'Acts only on an entry with this ETag.');

const ONCE_FIELDS = {
  idempotencyKey: optional(idempotencyKey, 'Makes a repeat harmless. Not in an atomic batch.'),
};

const BATCH_PUT_FIELDS = {
  ...VALUE_FIELDS,
  ...PUT_FIELDS,
  ifMatch,
  ifAbsent: optional(flag, 'Stores only if there is no entry.'),
};

const OP_KINDS = [
  defineOp('counter.increment', { ...INCREMENT_FIELDS, ...ONCE_FIELDS }, (key, args) =>
    withIdempotencyKey(toIncrement(key, args), args),
  ),
  defineOp('counter.get', {}, (key) => ({ op: 'counter.get', key })),
  defineOp('counter.set', SET_FIELDS, toSet),
  defineOp('counter.delete', {}, (key) => ({ op: 'counter.delete', key })),
  defineOp('cache.get', {}, (key) => ({ op: 'cache.get', key })),
  defineOp('cache.put', BATCH_PUT_FIELDS, toPut),
  defineOp('cache.delete', { ifMatch }, (key, { ifMatch }) => ({
    op: 'cache.delete',
    key,
    ifMatch,
  })),
  defineOp('limit.take', { ...LIMIT_FIELDS, ...ONCE_FIELDS }, (key, args, settings) =>
    withIdempotencyKey(toCharge('limit.take', key, args, settings), args),
  ),
  defineOp('limit.peek', LIMIT_FIELDS, (key, args, settings) =>
    toCharge('limit.peek', key, args, settings),
  ),
  defineOp('limit.reset', LIMIT_FIELDS, toReset),
];

/** As they were given, or read already by `readPlainOps`. */
export type OpList = { given: JsonValue[] } | { read: BatchOp[] };

/** The list alone. `readOp` reads each item, so that the caller can yield between them. */
export const opList = field(
  {
    type: 'array',
    maxItems: MAX_OPS,
    items: { oneOf: OP_KINDS.map(({ schema }) => schema) },
  },
  (given, name): OpList => {
    if (!Array.isArray(given)) throw invalidField(name, 'a JSON array', given);
    if (given.length > MAX_OPS) {
      throw new Refusal('too_large', `"${name}" holds more than ${MAX_OPS} ops; split the batch.`);
    }
    return { given };
  },
);

export function readOp(given: JsonValue, index: number, settings: OpSettings): BatchOp {
  const { maxValueBytes } = settings;
  try {
    const operation = toOperation(given, settings);
    if (operation.op === 'cache.put' && operation.value.length > maxValueBytes) {
      throw tooLarge('value', maxValueBytes);
    }
    return operation;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw refusalOfOp(index, error.problem);
  }
}

export function refusalOfOp(index: number, { code, detail }: Problem): Refusal {
  return new Refusal(code, `ops[${index}]: ${detail}`, { fields: { index } });
}

function toOperation(given: JsonValue, settings: OpSettings): BatchOp {
  if (!(given instanceof JsonObject)) throw invalidField('ops', 'a list of objects', given);
  const name = given.get('op') ?? null;
  // Among so few, a search is quicker than hashing the name.
  const kind = OP_KINDS.find((it) => it.name === name);
  if (kind === undefined) {
    throw invalidField('op', `one of ${OP_KINDS.map((it) => it.name).join(', ')}`, name);
  }
  if (!kind.takesIdempotencyKey && given.names.includes('idempotencyKey')) {
    throw new Refusal(
      'unsupported',
      '"idempotencyKey" is only for counter.increment and limit.take; leave it out.',
    );
  }
  return kind.read(given, settings);
}

function defineOp<F extends Fields>(
  name: Operation['op'],
  ownFields: F,
  build: (key: string, args: Arguments<F>, settings: OpSettings) => BatchOp,
): OpKind {
  const fields = { op: field({ const: name }, () => name), key: keyField, ...ownFields };
  const read = (given: JsonObject, settings: OpSettings): BatchOp => {
    const args = readArguments(fields, given);
    return build(args.key as string, args, settings);
  };
  return {
    name,
    schema: objectSchema(fields),
    takesIdempotencyKey: 'idempotencyKey' in fields,
    read,
  };
}

function withIdempotencyKey(
  operation: Operation,
  { idempotencyKey }: Arguments<typeof ONCE_FIELDS>,
): BatchOp {
  return idempotencyKey === undefined ? operation : Object.assign(operation, { idempotencyKey });
}

function toPut(key: string, args: Arguments<typeof BATCH_PUT_FIELDS>): CachePut {
  return {
    op: 'cache.put',
    key,
    value: toValue(args),
    contentType: args.contentType,
    ttlMs: args.ttl ?? undefined,
    expiresAtMs: readExpiresAt(args),
    neverExpires: args.ttl === null,
    staleMs: args.stale,
    ifMatch: args.ifMatch,
    ifNoneMatch: args.ifAbsent ? '*' : undefined,
  };
}
