/** What the results of counters mean in HTTP, for routes and batches alike. */
import { HOLD_ID_SCHEMA, HOLD_LOST } from '../../../http/input/holds.js';
import { about, json, record } from '../../../http/openapi/shapes.js';
import { type ReplyShape, STORE_PROBLEMS, TTL_MS } from '../../../http/openapi/shapes.js';
import { type ByOutcome, problemsWith, retryAfter } from '../../../http/replies/outcomes.js';
import type { Problem, ProblemCode } from '../../../http/replies/problem.js';
import { jsonMembers } from '../../../http/replies/reply.js';
import type { HoldLost } from '../../../store/holds.js';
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

export const HELD = about({ type: 'integer' }, 'The sum of the open holds, while there are any.');
export const HOLD_REPLY_FIELDS = { held: HELD, holdId: HOLD_ID_SCHEMA };

export const COUNTER = json('The counter.', record(COUNTER_FIELDS, HOLD_REPLY_FIELDS));

export const COUNTER_OR_DIGITS: ReplyShape = {
  description: 'The counter, or its bare digits for "Accept: text/plain".',
  content: { ...COUNTER.content, 'text/plain': { type: 'string', pattern: '^-?\\d+$' } },
};

const REFUSALS: ByOutcome<IncrementRefused | UnexpectedValue | HoldLost, Problem> = {
  out_of_bounds: ({ value, ttlMs, held }, operation) => ({
    code: 'out_of_bounds',
    detail: `The counter is at ${value}, and ${held === undefined ? '' : 'with its holds '}${passedBound(operation)}, so it was refused.`,
    fields: { value, ttlMs, held },
    headers: ttlMs === null ? undefined : retryAfter(ttlMs),
  }),
  overflow: ({ value, ttlMs, held }) => ({
    code: 'overflow',
    detail:
      held === undefined
        ? 'The increment would take the counter out of the signed 64-bit range; reset it first.'
        : 'With its holds the counter would be out of the signed 64-bit range; release some first.',
    fields: { value, ttlMs, held },
  }),
  precondition_failed: ({ value, held }, operation) => ({
    code: 'precondition_failed',
    detail:
      operation?.op === 'counter.get' && (operation.expect ?? value) === value
        ? 'The counter is absent or has expired, and "ifPresent" asks for it.'
        : 'The counter is not at "expect"; try again from "value".',
    fields: { value, held },
  }),
  hold_lost: () => HOLD_LOST,
};

export const problemOfCounter = problemsWith(REFUSALS);

export const OUTCOMES = {
  ...REFUSALS,
  // Written out by hand, which saves an object and a walk over its fields for each op of a batch.
  counter({ value, ttlMs, held, holdId }: CounterState): string {
    const ttl = ttlMs === null ? ',"ttlMs":null' : `,"ttlMs":${ttlMs}`;
    const members = `"status":200,"value":${digitsOf(value)}${ttl}`;
    return held === undefined ? members : `${members},${jsonMembers({ held, holdId })}`;
  },
};

function passedBound(operation: Operation | undefined): string {
  if (operation?.op !== 'counter.increment') return 'the increment would pass "max" or "min"';
  const { by, min, max } = operation;
  return `an increment of ${by} would take it ${by > 0n ? `above "max", ${max}` : `below "min", ${min}`}`;
}
