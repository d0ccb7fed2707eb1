import { expect, onTestFinished, test } from 'vitest';
import { openEmbedded } from '../../../support/embedded.js';
import { runAtomically } from '../../../support/runs.js';
import { alone, policyOf, takeOf } from '../../../support/store-limits.js';

const HEAP_BYTES = 4 * 2 ** 20;
const MINUTELY = alone({ limit: 10, per: 600_000 });

function open() {
  const subject = openEmbedded({ memoryBytes: HEAP_BYTES });
  onTestFinished(subject.close);
  return {
    ...subject,
    take: (key, ruleSet = MINUTELY) => subject.store.execute(takeOf(ruleSet, { key })),
  };
}

test('limits fill a quarter of the heap, those that exist go on, and at rest they take nothing', () => {
  const { store, clock, take } = open();
  let count = 0;
  while (take(`address-${count}`).outcome === 'limit') count++;
  expect(take('new')).toEqual({ outcome: 'limits_full' });
  expect(store.stats().limits).toBe(count);
  expect(store.stats().memory.usedBytes / HEAP_BYTES).toBeCloseTo(0.24, 1);
  expect(take('address-0')).toMatchObject({ allowed: true, standings: [{ used: 2 }] });
  expect(store.execute({ op: 'counter.increment', key: 'a', by: 1n })).toMatchObject({ value: 1n });
  store.execute({ op: 'counter.delete', key: 'a' });

  clock.advance(122_000);
  expect(store.stats()).toMatchObject({ limits: 0, memory: { usedBytes: 0 } });
  expect(take('new')).toMatchObject({ allowed: true });
});

test('a limit that exists goes on in a heap full of counters', () => {
  const { store, take } = open();
  take('old');
  fillWithCounters(store);
  expect(take('new')).toEqual({ outcome: 'out_of_memory' });
  expect(take('old')).toMatchObject({ allowed: true, standings: [{ used: 2 }] });
});

const BURST = { limit: 10, per: 1000 };
const MONTHLY = { limit: 1000, per: 'month' };
const API = policyOf('api', { burst: BURST, monthly: MONTHLY });
const KEYS = Array.from({ length: 200 }, (_, n) => `customer-${n}`);
const outcomesOf = (results) => [...new Set(results.map(({ outcome }) => outcome))];

function fillWithCounters(store) {
  let n = 0;
  while (store.execute({ op: 'counter.increment', key: `c${n}`, by: 1n }).outcome === 'counter')
    n++;
}

test.each([
  ['its policy', API, API],
  ['another rule', alone(MONTHLY), alone(BURST)],
])(
  'a key with any usage can take under %s, when limits have filled their quarter',
  (_, first, then) => {
    const before = open();
    for (const key of KEYS) before.take(key, first);
    before.clock.advance(5000);
    const { store, take } = open();
    for (let cursor; cursor !== null;) {
      const page = before.store.dump({ space: 'limits', prefix: '', limit: 1000, cursor });
      store.restore(page.items);
      cursor = page.cursor;
    }
    for (let n = 0; take(`address-${n}`).outcome === 'limit';) n++;
    expect(outcomesOf(KEYS.map((key) => take(key, then)))).toEqual(['limit']);
    expect(take('new')).toEqual({ outcome: 'limits_full' });
  },
);

test('a rule that was loaded at rest keeps its room, in a heap full of counters', () => {
  const { store, clock, take } = open();
  const keys = Array.from({ length: 2000 }, (_, n) => `customer-${n}`);
  const usages = [
    { ...API.rules[0], used: 1, fraction: 0, timeMs: clock.now() - 5000 },
    { ...API.rules[1], used: 1, fraction: 0, timeMs: clock.now() + 600_000 },
  ];
  for (const key of keys) store.restore([{ kind: 'limits', key, usages }]);
  fillWithCounters(store);
  expect(outcomesOf(keys.map((key) => take(key, API)))).toEqual(['limit']);
  expect(take(keys[0], alone(BURST))).toMatchObject({ allowed: true });
});

test('a refused batch needs no room for the operations after the refusal', () => {
  const { store, take } = open();
  const once = alone({ limit: 1, per: 2000 });
  take('a', once);
  take('b', alone({ limit: 1, per: 'month' }));
  fillWithCounters(store);
  const batch = [
    takeOf(once, { key: 'a' }),
    { op: 'counter.increment', key: 'n'.repeat(500), by: 1n },
    takeOf(alone({ limit: 1, per: 'month' }), { key: 'b' }),
  ];
  expect(runAtomically(store, batch)).toMatchObject({ outcome: 'aborted', index: 2 });
});

test('a quota ends by the time of day, and a bucket refills whatever that is set to', () => {
  const { store, clock, take } = open();
  const quota = alone({ limit: 1, per: 'day' });
  const { resetMs } = take('q', quota).standings[0];
  take('b');
  store.state.skewMs = () => -5;
  clock.advance(0);
  expect(take('b').standings[0].resetMs).toBe(120_000);
  clock.advance(resetMs + 2);
  expect(take('q', quota)).toMatchObject({
    outcome: 'rate_limited',
    standings: [{ retryAfterMs: 3 }],
  });
});

test.each([
  ['day', 3_600_000],
  ['day', 40 * 3_600_000],
  ['month', 3_600_000],
])(
  "a %s's quota stays used up when the clock is set back %i ms, and is freed after",
  (per, backMs) => {
    const { store, clock, take } = open();
    const quota = alone({ limit: 5, per });
    clock.advance(take('other', quota).standings[0].resetMs - 4000);
    for (let n = 0; n < 5; n++) take('q', quota);
    store.state.skewMs = () => -backMs;
    clock.advance(66_000);
    expect(take('q', quota)).toMatchObject({
      outcome: 'rate_limited',
      standings: [{ retryAfterMs: backMs - 62_000 }],
    });
    clock.advance(backMs - 62_001);
    expect(take('q', quota).outcome).toBe('rate_limited');
    clock.advance(62_000);
    expect(store.state.byName.limits.size()).toBe(0);
    expect(take('q', quota).allowed).toBe(true);
  },
);
