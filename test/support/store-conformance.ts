import { afterEach, beforeEach, expect, test } from 'vitest';
import { COUNTER_MAX, COUNTER_MIN, MAX_DURATION_MS } from '../../src/store/bounds.js';
import { seeded } from './seeded.js';
import { bulkIncrementsOf } from './bulk-increments.js';
import { testSessions } from './store-sessions.js';
import { testHolds } from './store-holds.js';
import { testLimits } from './store-limits.js';
import { testTransactions } from './store-transactions.js';
import { testWalks } from './store-walks.js';
import { checkAgainstModel } from './store-property.js';

const ABSENT = { outcome: 'absent' };
const DONE = { outcome: 'done' };
const FAILED = { outcome: 'precondition_failed' };
const counter = (value, ttlMs = null, outcome = 'counter') => ({ outcome, value, ttlMs });

/**
 * What every engine must do; call it inside a `describe`. `open(options)` gives an empty store as
 * `{ host, store, clock: { now, advance }, close, mayFill? }`. Every call but `now` may be async.
 * What an engine declares that it lacks, it must refuse: that is tested in place of the feature.
 */
export function testStoreConformance(open, { hasSnapshots = true, needsHashTags = false } = {}) {
  let subject;
  beforeEach(async () => void (subject = await open()));
  afterEach(() => subject.close());

  const run = async (op, fields = {}) => subject.store.execute({ op, key: 'k', ...fields });
  const add = (by, fields = {}) => run('counter.increment', { by, ...fields });
  const put = (value, fields = {}) => run('cache.put', { value: Buffer.from(value), ...fields });

  test(
    'agrees with the model',
    seeded((random) => checkAgainstModel(subject, random, 2000)),
  );

  testTransactions(() => subject, { needsHashTags });
  testSessions(() => subject, { needsHashTags });
  testWalks(() => subject, { hasSnapshots });
  testLimits(() => subject);
  testHolds(() => subject, open);

  test('counts exactly across 2^53, and refuses to leave 64 bits', async () => {
    await add(2n ** 53n);
    expect(await add(1n)).toEqual(counter(2n ** 53n + 1n));
    for (const [limit, by] of [
      [COUNTER_MAX, 1n],
      [COUNTER_MIN, -1n],
    ]) {
      await run('counter.set', { value: limit - by });
      expect(await add(by)).toEqual(counter(limit));
      expect(await add(by)).toEqual(counter(limit, null, 'overflow'));
      expect(await run('counter.delete')).toEqual(counter(limit));
    }
  });

  test('increments in bulk keep an expiry, start afresh after it, and stop at an overflow', async () => {
    const { store, clock } = subject;
    await add(5n, { ttlMs: 100 });
    await store.incrementMany(bulkIncrementsOf(['k', 'k'], 2n));
    expect(await run('counter.get')).toEqual(counter(9n, 100));
    await clock.advance(100);
    await store.incrementMany(bulkIncrementsOf(['k']));
    expect(await run('counter.get')).toEqual(counter(1n));
    await store.incrementMany(bulkIncrementsOf(['k'], COUNTER_MAX - 2n));
    expect(await store.incrementMany(bulkIncrementsOf(['k', 'k', 'later']))).toEqual({
      applied: 1,
      cause: counter(COUNTER_MAX, null, 'overflow'),
    });
    expect(await run('counter.get', { key: 'later' })).toEqual(ABSENT);
  });

  test('an increment in bulk finds the counter of a single one, whatever the key', async () => {
    const keys = ['a', 'ab', 'abc', 'abcd', 'abcde', 'ключ', '😀', 'k'.repeat(1024)];
    await subject.store.incrementMany(bulkIncrementsOf(keys));
    for (const key of keys) expect(await add(1n, { key })).toEqual(counter(2n));
  });

  test('holds a lowered max at once, and still allows a negative increment', async () => {
    await add(50n, { max: 100n });
    expect(await add(1n, { max: 10n })).toEqual(counter(50n, null, 'out_of_bounds'));
    expect(await add(-1n, { max: 10n })).toEqual(counter(49n));
  });

  test('creates no counter for a refused increment', async () => {
    expect(await add(-1n, { min: 0n })).toEqual(counter(0n, null, 'out_of_bounds'));
    expect(await run('counter.get')).toEqual(ABSENT);
  });

  test('keeps a window fixed, and starts the next from zero', async () => {
    await add(1n, { ttlMs: 100 });
    await subject.clock.advance(99);
    expect(await add(1n, { ttlMs: 100 })).toEqual(counter(2n, 1));
    await subject.clock.advance(1);
    expect(await add(1n, { ttlMs: MAX_DURATION_MS })).toEqual(counter(1n, MAX_DURATION_MS));
  });

  test('sets a counter only from the expected value, which is 0 when absent', async () => {
    expect(await run('counter.set', { value: 5n, expect: 0n })).toEqual(counter(5n));
    expect(await run('counter.set', { value: 6n, expect: 0n })).toEqual({ ...FAILED, value: 5n });
  });

  test('keeps a counter and an entry of one name apart', async () => {
    await add(1n);
    await put('v');
    expect(await subject.store.stats()).toMatchObject({ counters: 1, entries: 1 });
    expect(await run('cache.delete')).toEqual(DONE);
    expect(await run('counter.get')).toEqual(counter(1n));
  });

  test.each([0, 1, 256, 4096, 4097])('gives back a private copy of %i bytes', async (length) => {
    const value = Buffer.alloc(length).map((_, index) => index);
    const headers = { contentType: 'image/png', contentEncoding: 'br' };
    const { etag } = await put(value, headers);
    (await run('cache.get')).value.fill(7);
    const entry = { outcome: 'entry', value, ...headers, etag, ttlMs: null };
    expect(await run('cache.get')).toEqual(entry);
  });

  test('does not honour an ETag from before a delete', async () => {
    const { etag } = await put('v', { ifNoneMatch: '*' });
    expect(await put('w', { ifNoneMatch: '*' })).toEqual(FAILED);
    expect(await run('cache.delete', { ifMatch: [etag] })).toEqual(DONE);
    expect(await run('cache.delete', { ifMatch: [etag] })).toEqual(FAILED);
    await put('v');
    expect(await put('w', { ifMatch: [etag] })).toEqual(FAILED);
  });

  test('touches the expiry alone, and never revives an entry', async () => {
    const { etag } = await put('v', { ttlMs: 10, staleMs: 1000 });
    expect(await run('cache.touch', { ttlMs: 50 })).toEqual(DONE);
    await subject.clock.advance(49);
    expect(await run('cache.get')).toMatchObject({ etag, ttlMs: 1 });
    await subject.clock.advance(1);
    expect(await run('cache.touch')).toEqual(ABSENT);
    expect(await run('cache.get')).toEqual(ABSENT);
    expect((await subject.store.stats()).totals).toMatchObject({ hits: 1, misses: 1 });
  });
}
