import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { loadStore } from '../../src/persist/load.js';
import { repairLog } from '../../src/persist/log/repair.js';
import { encodeSegmentHeader, segmentName } from '../../src/persist/log/segment-format.js';
import { prepareLog } from '../../src/persist/log/upkeep.js';
import { SPACES } from '../../src/spaces/index.js';
import { openEmbedded } from '../support/embedded.js';
import { counters, filesIn, openFolder, saveStore, scratchPath } from './support.js';

/** A save that names segment 1, beside segments that began with other saves. */
async function saveWithSegments(numbers, { continuesLog = true, path = scratchPath() } = {}) {
  const { folder } = await openFolder(path);
  const { store } = openEmbedded();
  store.restore(counters(3));
  await saveStore(store, folder);
  const header = encodeSegmentHeader({ saveId: 7n, firstCut: 5, salt: 1, continuesLog });
  for (const number of numbers) writeFileSync(join(path, segmentName(number)), header);
  return folder;
}

const load = (folder) => loadStore(openEmbedded().store, folder);

test("a log that lacks only the save's own segment is damaged, until it is repaired", async () => {
  const folder = await saveWithSegments([2]);
  await expect(load(folder)).rejects.toThrow(/log-00000001" is missing/);
  const { copies } = repairLog(folder, SPACES);
  expect(filesIn(folder.path).sort()).toEqual([...copies, 'tallycache.save']);
  expect((await load(folder)).inFile.counter).toBe(3);
});

test.each([
  { name: 'has another id', numbers: [1, 2], continuesLog: true },
  { name: 'is further on', numbers: [3], continuesLog: true },
  { name: 'follows no segment', numbers: [2], continuesLog: false },
])('a log that $name is of another save', async ({ numbers, continuesLog }) => {
  const { log } = await load(await saveWithSegments(numbers, { continuesLog }));
  expect(log).toMatchObject({ foreign: numbers, segments: [] });
});

test('a log that is only half set aside does not pass for damage', async () => {
  const folder = await saveWithSegments([1, 2]);
  const { log } = await load(folder);
  const rename = folder.rename.bind(folder);
  folder.rename = (from, to) => {
    rename(from, to);
    throw new Error('crashed');
  };
  expect(() => prepareLog(folder, log, pino({ enabled: false }))).toThrow('crashed');
  expect((await load(folder)).log.foreign).toHaveLength(1);
});

test('the refusal gives a command that a shell reads as meant', async () => {
  const parent = scratchPath();
  const folder = await saveWithSegments([2], { path: join(parent, "it's $HOME") });
  await expect(load(folder)).rejects.toThrow(`tallycache recover '${parent}/it'\\''s $HOME'`);
});
