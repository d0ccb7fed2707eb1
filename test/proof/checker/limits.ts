/**
 * The model of limits, for when instants are known only roughly. An operation is judged at one time
 * within its call, so a record holds each state that the results so far leave `possible`.
 */
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { SPACES } from '../../../src/spaces/index.js';
import { openAt, withoutRanOut } from '../../support/hold-model.js';
import { applyLimit, NO_LIMITS } from '../../support/limit-model.js';
import { idOf, usageAt } from '../../support/usage-model.js';

/** The search comes to one record by many ways. Each call has its own copy of an operation. */
const answers = new WeakMap();

/** As `applyOne`. Without `actual`, the operation passes if it can. */
export function applyToLimits(record, operation, actual, call) {
  if (!answers.has(operation)) answers.set(operation, new Map());
  const known = answers.get(operation);
  const name = record?.toJSON();
  if (!known.has(name)) known.set(name, applyAtEachTime(record, operation, actual, call));
  return known.get(name);
}

function applyAtEachTime(record, operation, actual, call) {
  const lastMs = Math.min(call.endMs, call.killedMs ?? Infinity);
  if (lastMs === Infinity) throw new RangeError('An unanswered call on a limit needs "killedMs"');
  const reported = actual && withoutRanOut(actual);
  const possible = new Map();
  let passed;
  let refused;
  for (const before of withFreed(record?.possible ?? [NO_LIMITS], lastMs)) {
    for (let timeMs = Math.max(call.startMs, writtenMs(before)); timeMs <= lastMs; timeMs++) {
      const [result, after] = applyLimit(before, operation, timeMs);
      if (actual !== undefined && !isDeepStrictEqual(result, reported)) continue;
      if (SPACES.isRefusal(result)) refused = result;
      else passed = result;
      if (actual === undefined && SPACES.isRefusal(result)) continue;
      // Usages that have come to rest would make many states of one. A hold or a plan that even a
      // read has found over is gone for good, whenever a later call read the clock.
      const kept = restOf(after, timeMs);
      if (after === before) kept.usages = before.usages;
      const known = possible.get(nameOf(kept));
      if (!known || writtenMs(kept) < writtenMs(known)) possible.set(nameOf(kept), kept);
    }
  }
  if (possible.size === 0) return refused && { record, result: refused };
  const names = [...possible].map(([name, limits]) => `${name} ${writtenMs(limits)}`);
  const digest = createHash('sha1').update(names.sort().join()).digest('base64url');
  return {
    record: { possible: [...possible.values()], toJSON: () => digest },
    result: passed ?? refused,
  };
}

/** All that is not yet over. Notices change no result. */
function restOf({ usages, holds, plans }, nowMs) {
  return {
    usages: usages.filter((usage) => usageAt(usage, nowMs)),
    holds: openAt(holds, nowMs),
    plans: openAt(plans, nowMs),
    notices: [],
  };
}

const isEmpty = ({ usages, holds, plans }) => usages.length + holds.length + plans.length === 0;

/** A thread can be held up after it read the clock, while a key that came to rest is freed. */
function withFreed(possible, nowMs) {
  const mayBeFreed = (limits) => !isEmpty(limits) && isEmpty(restOf(limits, nowMs));
  return possible.some(mayBeFreed) ? [...possible, NO_LIMITS] : possible;
}

const writtenMs = ({ usages }) => Math.max(...usages.map(({ atMs }) => atMs));

/** Of states with one name, the earliest is kept, which allows all that the others do. */
function nameOf({ usages, holds, plans }) {
  const names = usages.map(({ rule, parts, atMs, endMs }) =>
    rule.kind === 'bucket'
      ? [idOf(rule), rule.limit, parts + BigInt(rule.limit) * BigInt(atMs)]
      : [idOf(rule), parts, endMs],
  );
  const others = [...holds.map(Object.values), ...plans.map((plan) => JSON.stringify(plan))];
  return [...names, ...others].sort().join();
}
