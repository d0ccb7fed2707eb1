/** The arguments of each operation on a counter, shared by its route and its batch op. */
import { type Arguments, field, optional, required } from '../../../http/input/fields.js';
import { HOLD_FIELDS, readHolding } from '../../../http/input/holds.js';
import { expiresAtField, flag, int64, readExpiresAt, ttlMs } from '../../../http/input/kinds.js';
import { Refusal } from '../../../http/replies/problem.js';
import type { CounterIncrement, CounterSet } from '../operations.js';

export const INCREMENT_FIELDS = {
  by: optional(int64, 'The amount to add, which may be negative. The default is 1.'),
  ttl: optional(ttlMs, 'The expiry, if the counter has none yet.'),
  expiresAt: expiresAtField(),
  min: optional(int64, 'Refuses a negative increment that would end below this.'),
  max: optional(int64, 'Refuses a positive increment that would end above this.'),
  ...HOLD_FIELDS,
  force: optional(flag, 'With "settle": charges even if the hold has ended.'),
};

const ttlMsOrKeep = field(ttlMs.schema, (given, name) =>
  given === 'keep' ? given : ttlMs.read(given, name),
);

export const SET_FIELDS = {
  value: required(int64, 'The new value.'),
  ttl: optional(ttlMsOrKeep, 'The new expiry, or "keep" to leave it. The default is none.'),
  expiresAt: expiresAtField(),
  expect: optional(int64, 'Sets only from this value. An absent counter counts as 0.'),
};

/** Of the batch op only. */
export const GET_FIELDS = {
  expect: optional(int64, 'Fails at any other value. An absent counter counts as 0.'),
  ifPresent: optional(flag, 'Fails if the counter is absent.'),
};

export function toIncrement(
  key: string,
  args: Arguments<typeof INCREMENT_FIELDS>,
): CounterIncrement {
  const { by = 1n, ttl, min, max, force } = args;
  if (min !== undefined && max !== undefined && min > max) {
    throw new Refusal('invalid_argument', '"min" must not be above "max".');
  }
  if (force && args.settle === undefined) {
    throw new Refusal(
      'invalid_argument',
      '"force" is for a settle; give "settle" too, or leave it out.',
    );
  }
  const holding = readHolding(args, 'by', args.by !== undefined);
  const increment: CounterIncrement = {
    op: 'counter.increment',
    key,
    by,
    ttlMs: ttl,
    expiresAtMs: readExpiresAt(args),
    min,
    max,
  };
  return holding ? Object.assign(increment, holding, { force }) : increment;
}

export const PLAIN_INCREMENT = {
  fields: ['by', 'ttl', 'expiresAt', 'min', 'max'],
  amount: 'by',
  copy(first: CounterIncrement, key: string, amount: number | undefined): CounterIncrement {
    const { op, ttlMs, expiresAtMs, min, max } = first;
    const by = amount === undefined ? first.by : BigInt(amount);
    return { op, key, by, ttlMs, expiresAtMs, min, max };
  },
};

export function toSet(key: string, args: Arguments<typeof SET_FIELDS>): CounterSet {
  const { value, ttl, expect } = args;
  const expiresAtMs = readExpiresAt(args);
  if (ttl === 'keep') return { op: 'counter.set', key, value, keepsExpiry: true, expect };
  return { op: 'counter.set', key, value, ttlMs: ttl, expiresAtMs, expect };
}
