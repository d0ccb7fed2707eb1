import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { loadStore } from '../../src/persist/load.js';
import { PersistError } from '../../src/persist/persist-error.js';
import { FORMAT_1_ITEMS } from '../fixtures/save-format-1.js';
import { expectSound, openEmbedded } from '../support/embedded.js';
import { HASHERS } from '../support/hashers.js';
import { byKey, contentsOf, counters, openFolder, saveStore } from './support.js';
import { runOnce } from '../support/runs.js';

const FIXTURE = new URL('../fixtures/save-format-1.bin', import.meta.url);
const MB = 2 ** 20;
const entry = (key, bytes) => ({
  kind: 'entry',
  key,
  value: Buffer.alloc(bytes, key),
  expiresAtMs: null,
  staleMs: 0,
});

async function saved(items, options = {}) {
  const { store } = openEmbedded(options);
  expect(store.restore(items)).toEqual({ applied: items.length });
  const opened = await openFolder();
  await saveStore(store, opened.folder);
  return opened;
}

test('every version opens a save of format 1', async () => {
  const { folder, savePath } = await openFolder();
  copyFileSync(FIXTURE, savePath);
  const { store } = openEmbedded();
  expect((await loadStore(store, folder)).inFile).toEqual({
    counter: 3,
    receipt: 1,
    entry: 3,
    limits: 0,
  });
  expect(contentsOf(store)).toEqual(byKey(FORMAT_1_ITEMS));

  const increment = { op: 'counter.increment', key: 'paid', by: 7n };
  expect(runOnce(store, increment, 'order')).toMatchObject({
    replayed: true,
    result: { value: 7n },
  });
});

test.each(Object.keys(HASHERS))(
  'all kinds of item survive exactly, with a %s hash',
  async (hash) => {
    const items = [
      ...FORMAT_1_ITEMS,
      ...counters(2500),
      { ...FORMAT_1_ITEMS[0], key: 'é'.repeat(512) },
    ];
    const { store } = openEmbedded({ hash });
    await loadStore(store, (await saved(items, { hash })).folder);
    expect(contentsOf(store)).toEqual(byKey(items));
    expectSound(store);
  },
);

test('what expired while the service was down stays gone', async () => {
  const { folder } = await saved(FORMAT_1_ITEMS);
  const { store, clock } = openEmbedded();
  clock.advance(4_102_444_800_000 - clock.now());
  await loadStore(store, folder);
  expect(contentsOf(store).map(({ key }) => key)).toEqual(['bytes', 'empty', 'least', 'most']);
});

test('a change to any byte, a cut anywhere and a byte too many are all refused', async () => {
  const { folder, savePath } = await openFolder();
  const { store } = openEmbedded();
  const good = readFileSync(FIXTURE);
  const files = [Buffer.concat([good, Buffer.alloc(1)])];
  for (let at = 0; at < good.length; at++) {
    files.push(good.subarray(0, at), good.with(at, good[at] ^ (1 << (at % 8))));
  }
  for (const file of files) {
    writeFileSync(savePath, file);
    await expect(loadStore(store, folder)).rejects.toThrow(PersistError);
  }
});

test('a smaller heap costs cache entries, and never counters', async () => {
  const entries = Array.from({ length: 80 }, (_, n) => entry(`entry:${n}`, 100_000));
  const { folder } = await saved([entry('huge', 5 * MB), ...entries, ...counters(5000)], {
    memoryBytes: 32 * MB,
  });
  const { store } = openEmbedded();
  expect((await loadStore(store, folder)).inFile).toMatchObject({ entry: 81 });
  expect(store.stats().counters).toBe(5000);
  const kept = contentsOf(store).filter(({ kind }) => kind === 'entry');
  expect(kept.length).toBeGreaterThan(20);
  for (const { key, value } of kept) expect(value.equals(Buffer.alloc(100_000, key))).toBe(true);
});

test('counters that do not fit are refused', async () => {
  const { folder } = await saved(counters(120_000), { memoryBytes: 16 * MB });
  await expect(loadStore(openEmbedded().store, folder)).rejects.toThrow(
    'do not fit; raise --memory',
  );
});

test('a load that evicts as it goes never takes the slow search for the best fit', async () => {
  const entries = Array.from({ length: 20_000 }, (_, n) => entry(`key:${n}`, 40));
  const { folder } = await saved(entries, { memoryBytes: 8 * MB });
  const { host, store } = openEmbedded({ memoryBytes: MB });
  const search = vi.spyOn(store.state.heap.freeMap, 'claimBestFit');
  const { hasEvicted } = await host.whileLoading(() => loadStore(store, folder));
  expect(hasEvicted).toBe(true);
  expect(search.mock.calls.length).toBe(0);
  expectSound(store);
});
