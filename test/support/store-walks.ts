import { expect, test } from 'vitest';
import { runOnce } from './runs.js';

const ABSENT = { outcome: 'absent' };
const GONE = { outcome: 'snapshot_gone' };
const KEYS = Array.from({ length: 30 }, (_, index) => `key${index}`).sort();
const keysOf = (items) => items.map(({ key }) => key).sort();

/** Every item of a `list` or a `dump`. `betweenPages` may change the store. */
export async function walkAll(store, method, request, betweenPages = async () => {}) {
  const items = [];
  for (let cursor; cursor !== null;) {
    const page = await store[method]({ prefix: '', limit: 7, ...request, cursor });
    expect(page.outcome).toBe('page');
    expect(page.items.length).toBeLessThanOrEqual(request.limit ?? 7);
    items.push(...page.items);
    cursor = page.cursor;
    await betweenPages();
  }
  return items;
}

/** The part of the conformance suite for snapshots, `list`, `clear`, `dump` and `restore`. */
export function testWalks(subject, { hasSnapshots }) {
  const store = () => subject().store;
  const run = async (op, key, fields = {}) => store().execute({ op, key, ...fields });
  const add = (key, ttlMs?) => run('counter.increment', key, { by: 1n, ttlMs });
  const put = (key, fields = {}) => run('cache.put', key, { value: Buffer.from(key), ...fields });
  const readAt = async (op, key, { id }) => store().readAt({ op, key }, id);
  const list = (request, betweenPages?) => walkAll(store(), 'list', request, betweenPages);

  if (hasSnapshots) {
    test('each snapshot keeps its own instant, in both key spaces', async () => {
      const empty = await store().takeSnapshot(60_000);
      await add('a', 100);
      const { etag } = await put('a');
      await subject().clock.advance(40);
      const early = await store().takeSnapshot(60_000);
      await add('a');
      await run('cache.delete', 'a');
      const late = await store().takeSnapshot(60_000);
      await subject().clock.advance(5000);

      expect(await readAt('counter.get', 'a', empty)).toEqual(ABSENT);
      expect(await readAt('counter.get', 'a', early)).toMatchObject({ value: 1n, ttlMs: 60 });
      expect(await readAt('counter.get', 'a', late)).toMatchObject({ value: 2n });
      expect(await readAt('cache.get', 'a', late)).toEqual(ABSENT);
      expect(await list({ space: 'cache', snapshot: early.id })).toEqual([
        { key: 'a', bytes: 1, etag, ttlMs: null },
      ]);
      expect(await list({ space: 'counters' })).toEqual([]);
    });

    test('a snapshot is gone once it is released or expires', async () => {
      const released = await store().takeSnapshot(100);
      expect(await store().releaseSnapshot(released.id)).toEqual({ outcome: 'done' });
      const expired = await store().takeSnapshot(100);
      await subject().clock.advance(99);
      expect(await readAt('counter.get', 'a', expired)).toEqual(ABSENT);
      expect(await readAt('counter.get', 'a', released)).toEqual(GONE);
      await subject().clock.advance(1);
      for (const { id } of [released, expired, { id: '' }, { id: 'never' }]) {
        expect(await readAt('counter.get', 'a', { id })).toEqual(GONE);
        expect(await store().list({ space: 'cache', prefix: '', limit: 1, snapshot: id })).toEqual(
          GONE,
        );
        expect(await store().releaseSnapshot(id)).toEqual(GONE);
      }
    });
  } else {
    test('refuses all that needs a snapshot', async () => {
      const refused = { outcome: 'no_snapshots' };
      const request = { space: 'cache', prefix: '', limit: 1, snapshot: 'id' };
      expect(await store().takeSnapshot(100)).toEqual(refused);
      expect(await store().releaseSnapshot('id')).toEqual(refused);
      expect(await readAt('counter.get', 'a', { id: 'id' })).toEqual(refused);
      expect(await store().list(request)).toEqual(refused);
      expect(await store().dump(request)).toEqual(refused);
    });
  }

  test('lists each lasting key once while others come and go', async () => {
    for (const key of KEYS) await add(key);
    const { id } = await store().takeSnapshot(60_000);
    let round = 0;
    const churn = async () => {
      for (const key of KEYS.slice(0, 5)) {
        await run('counter.delete', `${key}-${round}`);
        await add(`${key}-${round + 1}`);
      }
      round++;
    };
    const live = keysOf(await list({ space: 'counters' }, churn));
    expect(live.filter((key) => !key.includes('-'))).toEqual(KEYS);
    if (!hasSnapshots) return;
    expect(keysOf(await list({ space: 'counters', snapshot: id }, churn))).toEqual(KEYS);
  });

  test('reads a range of one key in one call, however many keys there are', async () => {
    await Promise.all(Array.from({ length: 3000 }, (_, index) => add(`key${index}`)));
    const only = (from, prefix = '') =>
      store().list({ space: 'counters', prefix, from, to: `${from}\0`, limit: 1 });
    expect(await only('key7')).toMatchObject({ items: [{ key: 'key7' }], cursor: null });
    expect(await only('key')).toMatchObject({ items: [], cursor: null });
    expect(await only('key7', 'other')).toMatchObject({ items: [] });
  });

  test('refuses a cursor that is not its own', async () => {
    for (const key of KEYS) await add(key);
    const request = { space: 'counters', prefix: '', limit: 1 };
    const { cursor } = await store().list(request);
    const bad = { outcome: 'bad_cursor' };
    expect(await store().list({ ...request, space: 'cache', cursor })).toEqual(bad);
    expect(await store().clear({ ...request, cursor: 'nonsense' })).toEqual(bad);
  });

  test('clears a prefix of one key space, and nothing else', async () => {
    for (const key of KEYS) await Promise.all([add(key), put(key)]);
    let deleted = 0;
    for (let cursor; cursor !== null;) {
      const page = await store().clear({ space: 'counters', prefix: 'key1', limit: 4, cursor });
      deleted += page.deleted;
      cursor = page.cursor;
    }
    expect(deleted).toBe(11);
    const kept = KEYS.filter((key) => !key.startsWith('key1'));
    expect(keysOf(await list({ space: 'counters' }))).toEqual(kept);
    expect(await list({ space: 'cache', prefix: 'key1' })).toHaveLength(11);
  });

  test('restores what it dumped, stale entries and idempotency records included', async () => {
    const increment = { op: 'counter.increment', key: 'ключ', by: -(2n ** 63n), ttlMs: 900 };
    await runOnce(store(), increment, 'id');
    await put('typed', { contentType: 'image/png', contentEncoding: 'br' });
    await put('stale', { ttlMs: 1, staleMs: 5000 });
    await subject().clock.advance(1);
    const dumpAll = async () => {
      const spaces = ['counters', 'cache', 'idempotency'];
      const pages = await Promise.all(spaces.map((space) => walkAll(store(), 'dump', { space })));
      return pages.flat().sort((a, b) => a.key.localeCompare(b.key));
    };
    const saved = await dumpAll();
    expect(saved).toHaveLength(4);

    const expired = saved.map((item) => ({ ...item, expiresAtMs: 1 }));
    expect(await store().restore(expired)).toEqual({ applied: 4 });
    expect(await dumpAll()).toEqual([]);
    expect(await store().restore(saved)).toEqual({ applied: 4 });
    expect(await dumpAll()).toEqual(saved);
    expect((await runOnce(store(), increment, 'id')).replayed).toBe(true);
  });
}
