/** What the results of counters mean in HTTP, for routes and batches alike. */
import { about, json, record } from '../../../http/openapi/shapes.js';
import { type ReplyShape, STORE_PROBLEMS, TTL_MS } from '../../../http/openapi/shapes.js';
import { type ByOutcome, problemsWith, retryAfter } from '../../../http/replies/outcomes.js';
import type { Problem, ProblemCode } from '../../../http/replies/problem.js';
import type { Operation } from '../../../store/key-spaces.js';
import { digitsOf } from '../../../text/digits.js';
import type { CounterState, IncrementRefused, UnexpectedValue } from '../operations.js';

export const PROBLEM_STATUSES = { out_of_bounds: 409, overflow: 409, too_many_groups: 422 };

declare module '../../../http/replies/problem.js' {
  interface SpaceProblemCodes {
    counters: keyof typeof PROBLEM_STATUSES;
  }
}

export const INCREMENT_PROBLEMS: readonly ProblemCode[] = [...STORE_PROBLEMS, 'overflow'];

export const VALUE = about(
  { type: 'integer', format: 'int64' },
  "Exact, which JavaScript's JSON.parse is not past 2^53.",
);
export const COUNTER_FIELDS = { value: VALUE, ttlMs: TTL_MS };

export const COUNTER = json('The counter.', record(COUNTER_FIELDS));

export const COUNTER_OR_DIGITS: ReplyShape = {
  description: 'The counter, or its bare digits for "Accept: text/plain".',
  content: { ...COUNTER.content, 'text/plain': { type: 'string', pattern: '^-?\\d+$' } },
};

const REFUSALS: ByOutcome<IncrementRefused | UnexpectedValue, Problem> = {
  out_of_bounds: ({ value, ttlMs }, operation) => ({
    code: 'out_of_bounds',
    detail: `The counter is at ${value}, and ${passedBound(operation)}, so it was refused.`,
    fields: { value, ttlMs },
    headers: ttlMs === null ? undefined : retryAfter(ttlMs),
  }),
  overflow: ({ value, ttlMs }) => ({
    code: 'overflow',
    detail: 'The increment would take the counter out of the signed 64-bit range; reset it first.',
    fields: { value, ttlMs },
  }),
  precondition_failed: ({ value }) => ({
    code: 'precondition_failed',
    detail: 'The counter is not at "expect"; try again from "value".',
    fields: { value },
  }),
};

export const problemOfCounter = problemsWith(REFUSALS);

export const OUTCOMES = {
  ...REFUSALS,
  // Written out by hand, which saves an object and a walk over its fields for each op of a batch.
  counter({ value, ttlMs }: CounterState): string {
    const ttl = ttlMs === null ? ',"ttlMs":null' : `,"ttlMs":${ttlMs}`;
    return `"status":200,"value":${digitsOf(value)}${ttl}`;
  },
};

function passedBound(operation: Operation | undefined): string {
  if (operation?.op !== 'counter.increment') return 'the increment would pass "max" or "min"';
  const { by, min, max } = operation;
  return `an increment of ${by} would take it ${by > 0n ? `above "max", ${max}` : `below "min", ${min}`}`;
}
