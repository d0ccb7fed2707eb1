/**
 * The model of limits, for when instants are known only roughly. An operation is judged at one time
 * within its call, so a record holds each state that the results so far leave `possible`.
 */
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { SPACES } from '../../../src/spaces/index.js';
import { applyLimit } from '../../support/limit-model.js';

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
  const possible = new Map();
  let passed;
  let refused;
  for (const usages of withFreed(record?.possible ?? [[]], lastMs)) {
    const before = new Map(usages);
    const firstMs = Math.max(call.startMs, writtenMs(usages));
    for (let timeMs = firstMs; timeMs <= lastMs; timeMs++) {
      const [result, after] = applyLimit(before, operation, timeMs);
      if (actual !== undefined && !isDeepStrictEqual(result, actual)) continue;
      if (SPACES.isRefusal(result)) refused = result;
      else passed = result;
      if (actual === undefined && SPACES.isRefusal(result)) continue;
      // Those that have come to rest would make many states of one.
      const kept = after === before ? usages : [...after].filter((it) => !isAtRest(it, timeMs));
      const known = possible.get(nameOf(kept));
      if (!known || writtenMs(kept) < writtenMs(known)) possible.set(nameOf(kept), kept);
    }
  }
  if (possible.size === 0) return refused && { record, result: refused };
  const names = [...possible].map(([name, usages]) => `${name} ${writtenMs(usages)}`);
  const digest = createHash('sha1').update(names.sort().join()).digest('base64url');
  return {
    record: { possible: [...possible.values()], toJSON: () => digest },
    result: passed ?? refused,
  };
}

/** A thread can be held up after it read the clock, while a key that came to rest is freed. */
function withFreed(possible, nowMs) {
  const mayBeFreed = (usages) => usages.length > 0 && usages.every((it) => isAtRest(it, nowMs));
  return possible.some(mayBeFreed) ? [...possible, []] : possible;
}

const writtenMs = (usages) => Math.max(...usages.map(([, { atMs }]) => Number(atMs)));
const isBucket = (id) => id.includes(' bucket ');

function isAtRest([id, { parts, rate, atMs, endMs }], nowMs) {
  return isBucket(id) ? (BigInt(nowMs) - atMs) * rate >= parts : nowMs >= endMs;
}

/** Of states with one name, the earliest is kept, which allows all that the others do. */
function nameOf(usages) {
  const names = usages.map(([id, { parts, rate, atMs, endMs }]) =>
    isBucket(id) ? [id, rate, parts + rate * atMs] : [id, parts, endMs],
  );
  return names.sort().join();
}
