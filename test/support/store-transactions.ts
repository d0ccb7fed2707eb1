import { expect, test } from 'vitest';
import { DEFAULT_IDEMPOTENCY_TTL_MS, MAX_TRANSACTION_OPS } from '../../src/store/bounds.js';
import { runAtomically, runOnce } from './runs.js';

const ABSENT = { outcome: 'absent' };
const MISMATCH = { outcome: 'idempotency_mismatch' };
const counter = (value, ttlMs = null) => ({ outcome: 'counter', value, ttlMs });

/** The part of the conformance suite for `transact` and `executeOnce`. */
export function testTransactions(subject, { needsHashTags }) {
  const named = (key) => (needsHashTags ? `{tag}${key}` : key);
  const add = (key, by = 1n, fields = {}) => ({
    op: 'counter.increment',
    key: named(key),
    by,
    ...fields,
  });
  const put = (key, fields = {}) => ({
    op: 'cache.put',
    key: named(key),
    value: Buffer.from('v'),
    ...fields,
  });
  const transact = async (...args) => runAtomically(subject().store, ...args);
  const once = async (operation, id = 'id') => runOnce(subject().store, operation, id);
  const read = async (key, op = 'counter.get') => subject().store.execute({ op, key: named(key) });

  test(`${needsHashTags ? 'refuses' : 'commits'} a transaction without a common hash tag`, async () => {
    const over = async (...keys) =>
      (await transact(keys.map((key) => ({ ...add(''), key })))).outcome;
    // On Redis the last pair shares a bucket.
    for (const keys of [
      ['a', 'b'],
      ['{a}x', '{b}x'],
      ['{}a', '{}b'],
      ['k1', 'k448'],
    ]) {
      expect(await over(...keys)).toBe(needsHashTags ? 'hash_tag_needed' : 'committed');
    }
    expect(await over('x{a}{b}', '{a}}', 'a')).toBe('committed');
    expect(await over('{', '{')).toBe('committed');
  });

  test('a transaction sees its own writes, and goes on past an absent key', async () => {
    const remove = { op: 'counter.delete', key: named('a') };
    const operations = [remove, add('a', 2n), add('a', 3n), remove, add('a'), put('a')];
    expect(await transact([...operations, { op: 'cache.get', key: named('a') }])).toMatchObject({
      outcome: 'committed',
      replayed: false,
      results: [
        ...[ABSENT, counter(2n), counter(5n), counter(5n), counter(1n)],
        ...[{ outcome: 'stored', created: true }, { value: Buffer.from('v') }],
      ],
    });
    expect(await subject().store.stats()).toMatchObject({ counters: 1, entries: 1 });
  });

  test.each([
    ['out_of_bounds', add('a', -2n, { min: 0n })],
    ['overflow', add('a', 2n ** 63n - 1n)],
    ['precondition_failed', { op: 'counter.set', key: named('a'), value: 1n, expect: 0n }],
    ['precondition_failed', put('a', { ifNoneMatch: '*' })],
  ])('a transaction that meets %s changes nothing', async (outcome, refused) => {
    const aborted = { outcome: 'aborted', index: 2, cause: { outcome } };
    expect(await transact([add('a'), put('a'), refused, add('b')])).toMatchObject(aborted);
    expect([await read('a'), await read('a', 'cache.get')]).toEqual([ABSENT, ABSENT]);
  });

  test('commits the smallest and the largest transaction', async () => {
    expect(await transact([])).toMatchObject({ outcome: 'committed', results: [] });
    const operations = Array.from({ length: MAX_TRANSACTION_OPS }, (_, index) => add(`k${index}`));
    expect((await transact(operations)).results).toEqual(operations.map(() => counter(1n)));
  });

  test('applies one of many repeats, and gives all the first result', async () => {
    const repeat = () => once(add('a', 1n, { ttlMs: 500 }));
    const replies = await Promise.all(Array.from({ length: 8 }, repeat));
    expect(replies.filter(({ replayed }) => !replayed)).toHaveLength(1);
    await subject().clock.advance(100);
    replies.push(await repeat());
    for (const { result } of replies) expect(result).toEqual(counter(1n, 500));
    expect(await read('a')).toEqual(counter(1n, 400));
  });

  test('refuses an idempotency key with other arguments, but not on another counter', async () => {
    await once(add('a'));
    for (const other of [add('a', 2n), add('a', 1n, { max: 9n }), add('a', 1n, { ttlMs: 9 })]) {
      expect(await once(other)).toEqual({ result: MISMATCH, replayed: false });
    }
    expect(await transact([add('a'), add('b')], 'id')).toEqual(MISMATCH);
    expect(await once(add('b'))).toEqual({ result: counter(1n), replayed: false });
    expect(await read('a')).toEqual(counter(1n));
  });

  test('remembers a request for exactly the idempotency ttl', async () => {
    await once(add('a'));
    await subject().clock.advance(DEFAULT_IDEMPOTENCY_TTL_MS - 1);
    expect(await once(add('a'))).toEqual({ result: counter(1n), replayed: true });
    await subject().clock.advance(1);
    expect(await once(add('a'))).toEqual({ result: counter(2n), replayed: false });
  });

  test('remembers only the requests that it applied', async () => {
    const spend = add('a', -1n, { min: 0n });
    const remove = { op: 'counter.delete', key: named('a') };
    expect((await once(spend)).result.outcome).toBe('out_of_bounds');
    expect((await once(remove, 'other')).result).toEqual(ABSENT);
    await transact([add('a', 3n)]);
    expect(await once(spend)).toEqual({ result: counter(2n), replayed: false });
    expect(await once(remove, 'other')).toEqual({ result: counter(2n), replayed: false });
    expect(await once(remove, 'other')).toEqual({ result: counter(2n), replayed: true });
  });

  test('replays all the results of a transaction', async () => {
    const operations = [add('a'), put('a'), { op: 'cache.get', key: named('a') }];
    const first = await transact(operations, 'id');
    expect(await transact(operations, 'id')).toEqual({ ...first, replayed: true });
    expect(await transact(operations.with(1, put('b')), 'id')).toEqual(MISMATCH);
    expect(await read('a')).toEqual(counter(1n));
  });
}
