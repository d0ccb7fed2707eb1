import { copyFileSync, cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { loadStore, savedHashSeed } from '../../src/persist/load.js';
import { replayEvents } from '../../src/publish/events.js';
import {
  BACKLOG,
  FORMAT_2_ITEMS,
  OPENED_AT_MS,
  QUEUED_BATCH,
  UNCOLLECTED,
} from '../fixtures/format-2.js';
import { LIMIT_ITEMS } from '../fixtures/save-limits.js';
import { expectSound, openEmbedded } from '../support/embedded.js';
import { byKey, contentsOf, openFolder } from './support.js';

async function load(folder) {
  const { host, store, clock } = openEmbedded({ feedsChanges: true });
  clock.advance(OPENED_AT_MS - clock.now());
  const { events } = await loadStore(store, folder);
  expectSound(store);
  const uncollected = {};
  for (let collected; !collected?.isDone;) {
    collected = host.changes.collect();
    for (const { key, up, down } of collected.changes)
      if (up + down > 0n) uncollected[key] = { up, down };
  }
  return { items: contentsOf(store), uncollected, events };
}

test('every version opens a save of format 2, and a backup publishes nothing again', async () => {
  const { folder, savePath } = await openFolder();
  copyFileSync(new URL('../fixtures/save-format-2.bin', import.meta.url), savePath);
  expect(await load(folder)).toEqual({ items: byKey(FORMAT_2_ITEMS), uncollected: {}, events: [] });
});

test('every version opens a save that has its hash seed, also under another', async () => {
  const { folder, savePath } = await openFolder();
  copyFileSync(new URL('../fixtures/save-seeded.bin', import.meta.url), savePath);
  expect(savedHashSeed(folder)).toEqual([7, 2 ** 32 - 1]);
  expect((await load(folder)).items).toEqual(byKey(FORMAT_2_ITEMS));
});

test('every version opens a save with each kind of limit', async () => {
  const { folder, savePath } = await openFolder();
  copyFileSync(new URL('../fixtures/save-limits.bin', import.meta.url), savePath);
  expect((await load(folder)).items).toEqual(byKey(LIMIT_ITEMS));
});

test('every version opens a killed folder of format 2', async () => {
  const { folder, path } = await openFolder();
  cpSync(new URL('../fixtures/killed-format-2', import.meta.url), path, { recursive: true });
  const { items, uncollected, events } = await load(folder);
  expect(items).toEqual(byKey(FORMAT_2_ITEMS));
  expect(uncollected).toEqual(UNCOLLECTED);
  const { batches, backlog } = replayEvents(events, OPENED_AT_MS, () => 100).get('webhook:billing');
  expect(batches).toMatchObject([QUEUED_BATCH]);
  expect(backlog.contents()).toEqual(BACKLOG);
});
