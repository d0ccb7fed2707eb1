import { describe, expect, test } from 'vitest';
import { COUNTER_MAX, DEFAULT_IDEMPOTENCY_TTL_MS } from '../../src/store/bounds.js';
import { MAX_SEQUENCE, MAX_TRANSACTION_OPS } from '../../src/store/bounds.js';
import { bulkIncrementsOf } from './bulk-increments.js';
import { runAtomically, runInSession } from './runs.js';

const ABSENT = { outcome: 'absent' };
const STALE = { outcome: 'stale_sequence' };
const MISMATCH = { outcome: 'idempotency_mismatch' };
const counter = (value, ttlMs = null, outcome = 'counter') => ({ outcome, value, ttlMs });
const fresh = (result) => ({ result, replayed: false });
const replayed = (result) => ({ result, replayed: true });

export const add = (key, by = 1n, fields = {}) => ({ op: 'counter.increment', key, by, ...fields });
export const numbered = (sequence, fields = {}) => ({
  session: 'one',
  sequence,
  fingerprint: 2 ** 32 - 1,
  ...fields,
});

/** The part of the conformance suite for requests in a session. */
export function testSessions(subject, { needsHashTags }) {
  const store = () => subject().store;
  const run = async (operations, ...request) =>
    runInSession(store(), operations, numbered(...request));
  const transact = async (operations, ...request) =>
    runAtomically(store(), operations, numbered(...request));
  const countLines = async (keys, sequence, fields = {}) =>
    store().incrementMany(bulkIncrementsOf(keys), numbered(sequence, { offset: 0, ...fields }));
  const set = (key, value) => store().execute({ op: 'counter.set', key, value });
  const values = (...keys) =>
    Promise.all(keys.map(async (key) => (await store().execute({ op: 'counter.get', key })).value));

  describe('in a session', () => {
    test('a repeat gets the first result of every kind of write, and changes nothing', async () => {
      const put = { op: 'cache.put', key: 'e', value: Buffer.from('v'), ifNoneMatch: '*' };
      const operations = [
        add('a', COUNTER_MAX, { ttlMs: 500 }),
        add('a'),
        add('b', -1n, { min: 0n }),
        { op: 'counter.delete', key: 'b' },
        { op: 'counter.set', key: 'b', value: 7n, expect: 1n },
        ...[put, put, { op: 'cache.delete', key: 'e' }],
      ];
      const results = [
        counter(COUNTER_MAX, 500),
        counter(COUNTER_MAX, 500, 'overflow'),
        counter(0n, null, 'out_of_bounds'),
        ABSENT,
        { outcome: 'precondition_failed', value: 0n },
        { outcome: 'stored', created: true, etag: expect.any(String) },
        { outcome: 'precondition_failed' },
        { outcome: 'done' },
      ];
      const first = await run(operations, 1);
      expect(first).toEqual(results.map(fresh));
      await Promise.all([set('a', 1n), set('b', 1n)]);
      await subject().clock.advance(100);
      expect(await run(operations, 1)).toEqual(first.map(({ result }) => replayed(result)));
      expect(await values('a', 'b')).toEqual([1n, 1n]);
    });

    test('one of many repeats of the largest request applies', async () => {
      const operations = Array.from({ length: MAX_TRANSACTION_OPS }, (_, n) => add(`k${n}`));
      const replies = await Promise.all([1, 2, 3].map(() => run(operations, MAX_SEQUENCE)));
      expect(replies.flat().filter((it) => !it.replayed)).toHaveLength(operations.length);
      for (const { result } of replies.flat()) expect(result).toEqual(counter(1n));
    });

    test('a request below the latest does not apply, whether or not it came before', async () => {
      await run([add('a')], 1);
      await run([add('a')], 5);
      for (const sequence of [1, 4]) {
        expect(await run([add('a'), add('a')], sequence)).toEqual([fresh(STALE), fresh(STALE)]);
        expect(await transact([add('a')], sequence)).toEqual(STALE);
        expect(await countLines(['a'], sequence)).toEqual({ applied: 0, cause: STALE });
      }
      expect(await run([add('a')], 1, { session: 'other' })).toEqual([fresh(counter(3n))]);
    });

    test('a late repeat does not apply after a request for other keys', async () => {
      await run([add('a')], 1);
      await run([add('b')], 2);
      const late = needsHashTags ? replayed(counter(1n)) : fresh(STALE);
      expect(await run([add('a')], 1)).toEqual([late]);
    });

    test('another request under the latest number is refused', async () => {
      await run([add('a')], 1);
      const other = { fingerprint: 0 };
      expect(await run([add('a', 2n)], 1, other)).toEqual([fresh(MISMATCH)]);
      expect(await transact([add('a')], 1, other)).toEqual(MISMATCH);
      expect(await countLines(['a'], 1, other)).toEqual({ applied: 0, cause: MISMATCH });
      expect(await run([add('a')], 1)).toEqual([replayed(counter(1n))]);
    });

    test('a request that stopped half-way goes on from there', async () => {
      const operations = [add('a'), add('b'), add('a'), add('c')];
      await run(operations.slice(0, 2), 1);
      expect(await run(operations, 1)).toEqual([
        ...[replayed(counter(1n)), replayed(counter(1n))],
        ...[fresh(counter(2n)), fresh(counter(1n))],
      ]);
    });

    test('a request is remembered for exactly the idempotency ttl', async () => {
      await Promise.all(['one', 'two'].map((session) => run([add(session)], 2, { session })));
      await subject().clock.advance(DEFAULT_IDEMPOTENCY_TTL_MS - 1);
      expect(await run([add('one')], 2)).toEqual([replayed(counter(1n))]);
      await subject().clock.advance(1);
      expect(await run([add('two')], 1, { session: 'two' })).toEqual([fresh(counter(2n))]);
    });

    test('a transaction is replayed with the bytes that it read', async () => {
      const value = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
      const [put, get] = ['cache.put', 'cache.get'].map((op) => ({ op, key: 'a', value }));
      await run([add('a')], 1);
      const first = await transact([add('a'), put, get], 2);
      expect(first).toMatchObject({ replayed: false, results: [counter(2n), {}, { value }] });
      expect(await transact([add('a'), put, get], 2)).toEqual({ ...first, replayed: true });
      expect(await values('a')).toEqual([2n]);
    });

    test.each([0, 1])('a transaction that aborted at op %i stays aborted', async (index) => {
      const operations = [add('{t}to')].toSpliced(index, 0, add('{t}from', -1n, { min: 0n }));
      const aborted = { outcome: 'aborted', index, cause: counter(0n, null, 'out_of_bounds') };
      expect(await transact(operations, 2)).toEqual(aborted);
      await set('{t}from', 1n);
      expect(await transact(operations, 2)).toEqual(aborted);
      expect(await transact(operations, 1)).toEqual(STALE);
      expect(await values('{t}from', '{t}to')).toEqual([1n, undefined]);
      expect(await transact(operations, 3)).toMatchObject({ outcome: 'committed' });
    });

    test('counted lines go on from where they stopped, however they are sliced', async () => {
      const keys = Array.from({ length: 700 }, (_, n) => `k${n % 7}`);
      const slice = (from, to) => countLines(keys.slice(from, to), 1, { offset: from });
      expect(await slice(0, 150)).toEqual({ applied: 150 });
      expect(await slice(0, 100)).toEqual({ applied: 100 });
      expect(await slice(100, 700)).toEqual({ applied: 600 });
      expect(await slice(0, 700)).toEqual({ applied: 700 });
      expect(await values(...keys.slice(0, 7))).toEqual(Array(7).fill(100n));
    });

    test('counted lines that stopped at an overflow stop there again', async () => {
      await set('full', COUNTER_MAX);
      const stopped = { applied: 1, cause: counter(COUNTER_MAX, null, 'overflow') };
      for (let round = 0; round < 2; round++) {
        expect(await countLines(['a'], 1)).toEqual({ applied: 1 });
        expect(await countLines(['a', 'full', 'b'], 1, { offset: 1 })).toEqual(stopped);
        await set('full', 0n);
      }
      expect(await values('a', 'full', 'b')).toEqual([2n, 0n, undefined]);
    });
  });
}
