import { deepStrictEqual, ok } from 'node:assert';
import { isDeepStrictEqual } from 'node:util';
import { COUNTER_MAX, COUNTER_MIN } from '../../src/store/bounds.js';
import { stateName, step } from './store-model.js';

const KEYS = [
  ...Array.from({ length: 24 }, (_, index) => `key${index}`),
  ...['a', 'a\0', 'a\0\0\0\0', '__proto__', 'ключ', '😀', 'x'.repeat(49), 'é'.repeat(512)],
];
const NUMBERS = [0n, 1n, 1n, -1n, 2n, -3n, 10n, 2n ** 53n, COUNTER_MAX, COUNTER_MIN];
const TYPES = ['application/json', 'text/plain', 'image/x-é', 'x'.repeat(255)];

function randomOperation(random, states, maxValueBytes) {
  const key = random.pick(KEYS);
  const maybe = (choices, odds = 3) => (random.oneIn(odds) ? random.pick(choices) : undefined);
  const number = random.pick(NUMBERS);
  const ttlMs = maybe([1, 2, 50, 5000], 2);
  const etag = states.get(stateName({ op: 'cache.get', key }))?.etag ?? '"none"';
  const match = () => maybe(['*', [etag], ['"other"'], ['"other"', etag]], 4);
  const increment = () => {
    return { op: 'counter.increment', by: number, ttlMs, min: maybe(NUMBERS), max: maybe(NUMBERS) };
  };
  const put = () => ({
    op: 'cache.put',
    value: random.bytes(random.below(random.oneIn(3) ? maxValueBytes : 20)),
    contentType: maybe(TYPES, 2),
    contentEncoding: maybe(['gzip']),
    ttlMs,
    staleMs: ttlMs && maybe([1, 3000]),
    ifMatch: match(),
    ifNoneMatch: match(),
  });
  const make = random.pick([
    ...[increment, increment, put, put],
    () => ({ op: 'counter.get' }),
    () => ({ op: 'counter.set', value: number, ttlMs, expect: maybe(NUMBERS) }),
    () => ({ op: 'counter.delete' }),
    () => ({ op: 'cache.get' }),
    () => ({ op: 'cache.touch', ttlMs }),
    () => ({ op: 'cache.delete', ifMatch: match() }),
  ]);
  return { key, ...make() };
}

/**
 * Runs random operations on a store and on the model. Only a store that `mayFill` may refuse a
 * write for want of room, or lose a cache entry; no store may lose a counter.
 */
export async function checkAgainstModel({ store, clock, mayFill }, random, steps) {
  const states = new Map();
  const etags = new Set();
  let refusals = 0;
  for (let count = 0; count < steps; count++) {
    if (random.oneIn(10)) await clock.advance(random.pick([1, 1, 1, 48, 1000]));
    const operation = randomOperation(random, states, mayFill ? 40_000 : 6000);
    const actual = await store.execute(operation);
    const name = stateName(operation);
    const from = (state) => step(state, operation, clock.now(), actual.etag);
    const isRefused = actual.outcome === 'out_of_memory' || actual.outcome === 'busy';
    if (mayFill && isRefused && !operation.op.endsWith('.get')) {
      refusals++;
      continue;
    }

    let expected = from(states.get(name));
    const mayBeEvicted = mayFill && operation.op.startsWith('cache.');
    if (mayBeEvicted && !isDeepStrictEqual(actual, expected.result)) expected = from(undefined);
    deepStrictEqual(actual, expected.result);
    states.set(name, expected.state);
    if (actual.outcome === 'stored') {
      ok(!etags.has(actual.etag), 'An ETag was given twice');
      etags.add(actual.etag);
    }
  }
  ok(refusals < steps / 4, `${refusals} of ${steps} operations were refused`);
}
