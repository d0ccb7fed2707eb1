import { expect, test } from 'vitest';
import { loadStore } from '../../src/persist/load.js';
import { Checkpoint } from '../../src/persist/log/checkpoint.js';
import { repairLog } from '../../src/persist/log/repair.js';
import { scanLog } from '../../src/persist/log/scan.js';
import { segmentName } from '../../src/persist/log/segment-format.js';
import { prepareLog } from '../../src/persist/log/upkeep.js';
import { WriteLog } from '../../src/persist/log/write-log.js';
import { explain } from '../../src/persist/persist-error.js';
import { RecordWriter } from '../../src/persist/records.js';
import { SPACES } from '../../src/spaces/index.js';
import { Key } from '../../src/trie/key.js';
import { openEmbedded } from '../support/embedded.js';
import { createRandom } from '../support/random.js';
import { Drive } from './simulation/drive.js';
import { SimulatedDisk } from './simulation/simulated-disk.js';

const LOG = segmentName(1);
const BLOCK_BYTES = 4096;
/** Of 300 frames of 56 bytes, after a header of 40. */
const FRAMES_BEFORE_LAST_BLOCK = Math.floor((4 * BLOCK_BYTES - 40) / 56);
const { store: empty } = openEmbedded();
const key = new Key(empty.state.hasher).set('hits');

/** A save, and a log with a frame for each of `count` increments. */
async function logOf(count, { seed = 1, aheadBytes = 2 ** 16 } = {}) {
  const [drive, random] = [new Drive(), createRandom(seed)];
  const faults = { at: () => false };
  const disk = new SimulatedDisk({ drive, random, explain, failsAt: (call) => faults.at(call) });
  const checkpoint = new Checkpoint(disk, empty.state, 0, 1, []);
  while (!checkpoint.isScanned) checkpoint.scanSome();
  await checkpoint.finish();
  const save = { saveId: checkpoint.saveId, segment: 1 };
  const log = new WriteLog(disk, { save, segments: [] });
  log.reserve(aheadBytes);
  function append(value, eventBytes = 0) {
    const frame = new RecordWriter(SPACES, 0);
    frame.instant({ folderMs: empty.state.now(), wallMs: empty.state.now() });
    frame.record('counters', key, { kind: 'counter', value: BigInt(value), expiresAtMs: null });
    if (eventBytes > 0) frame.event(Buffer.alloc(eventBytes, 'x'));
    log.append(frame.payload());
  }
  for (let value = 1; value <= count; value++) append(value);

  async function start() {
    const { store } = openEmbedded();
    const warnings = [];
    const loaded = await loadStore(store, disk);
    prepareLog(disk, loaded.log, { warn: (facts, msg) => warnings.push({ ...facts, msg }) });
    return { hits: Number(store.execute({ op: 'counter.get', key: 'hits' }).value), warnings };
  }
  const bytesOf = (name) => Buffer.from(drive.files.get(name).cached.bytes);
  const lastBlock = () => Math.floor((log.usedBytes - 1) / BLOCK_BYTES) * BLOCK_BYTES;
  const scan = () => scanLog(disk, save);
  return { drive, random, disk, faults, log, append, start, bytesOf, lastBlock, scan };
}

test('a garbled last block stops start-up, until it is repaired', async () => {
  const { disk, start, bytesOf, lastBlock } = await logOf(300);
  disk.spoil(LOG, lastBlock(), BLOCK_BYTES, 'garbled');
  const spoilt = bytesOf(LOG);
  await expect(start()).rejects.toThrow(/is damaged at byte \d+.*tallycache recover/);
  const { copies } = repairLog(disk, SPACES);
  expect(bytesOf(copies[0]).equals(spoilt)).toBe(true);
  expect(await start()).toEqual({ hits: FRAMES_BEFORE_LAST_BLOCK, warnings: [] });
});

test('garbling is damage wherever in a frame it begins', async () => {
  const { disk, log, scan } = await logOf(300);
  const end = log.usedBytes;
  for (let position = end; position > end - 200; position--) {
    disk.spoil(LOG, position, BLOCK_BYTES, 'garbled');
    expect(scan().damage, `from ${position}`).toBeDefined();
  }
});

test('a changed byte in a last frame that lacks no part is damage', async () => {
  const { disk, log, append, scan } = await logOf(3);
  append(4, 2000);
  disk.spoil(LOG, log.usedBytes - 1000, 1, 'zeroed');
  expect(scan().damage).toBeDefined();
});

test('a zeroed block is damage if any frame goes on after it', async () => {
  const { disk, log, append, lastBlock, scan } = await logOf(70);
  append(71, 500);
  const [position, before] = [lastBlock(), log.usedBytes];
  append(72, BLOCK_BYTES);
  expect(position).toBeLessThan(before);
  disk.spoil(LOG, position, BLOCK_BYTES, 'zeroed');
  expect(scan().damage).toBeDefined();
});

test('an unreadable block stops start-up, and nothing is cut', async () => {
  const { disk, start, bytesOf, lastBlock } = await logOf(300);
  const before = bytesOf(LOG);
  disk.spoil(LOG, lastBlock(), BLOCK_BYTES, 'unreadable');
  await expect(start()).rejects.toThrow(/log-00000001.*EIO/);
  expect(bytesOf(LOG).equals(before)).toBe(true);
});

test('a zeroed last block looks torn, so what is cut is kept, and the warning allows for a loss', async () => {
  const { disk, start, bytesOf, lastBlock } = await logOf(300);
  disk.spoil(LOG, lastBlock(), BLOCK_BYTES, 'zeroed');
  const spoilt = bytesOf(LOG);
  const { hits, warnings } = await start();
  expect(hits).toBe(FRAMES_BEFORE_LAST_BLOCK);
  expect(warnings).toMatchObject([
    { msg: expect.stringMatching(/acknowledged ones may be missing/) },
  ]);
  const [{ position, copy }] = warnings;
  const restored = Buffer.concat([spoilt.subarray(0, position), bytesOf(copy)], spoilt.length);
  expect(restored.equals(spoilt)).toBe(true);
});

test('no crash or power cut passes for damage', async () => {
  const { drive, random, disk, faults, scan, start } = await logOf(1);
  let tornCount = 0;
  for (let round = 0; round < 300; round++) {
    const { segments } = scan();
    const log = new WriteLog(disk, { segments });
    log.reserve(2 * BLOCK_BYTES);
    const frame = new RecordWriter(SPACES, 0);
    frame.instant({ folderMs: 1, wallMs: 1 });
    frame.event(Buffer.alloc(random.pick([0, 7, 300, 1500]), random.pick([0, 1])));
    const step = random.pick(['write', 'sync']);
    faults.at = (call) => call === step && 'midway';
    expect(() => log.append(frame.payload())).toThrow('EIO');
    faults.at = () => false;
    if (random.oneIn(2)) drive.cutPower(random);
    const found = scan();
    expect(found.damage).toBeUndefined();
    prepareLog(disk, found, { warn: () => tornCount++ });
  }
  expect(tornCount).toBeGreaterThan(50);
  expect(disk.list().filter((name) => name.includes('.torn-')).length).toBeLessThanOrEqual(3);
  expect((await start()).hits).toBe(1);
});

test('only the first MiB of the latest three torn ends is kept', async () => {
  const { disk, log, append, start, bytesOf } = await logOf(1);
  const older = [1, 2, 3].map((day) => `tallycache.torn-2001010${day}T000000000Z.log-1`);
  for (const name of older) disk.create(name);
  append(2, 2 ** 21);
  disk.spoil(LOG, log.usedBytes - 10, 10, 'zeroed');
  const [{ copy, copiedBytes, bytes }] = (await start()).warnings;
  expect([copiedBytes, bytesOf(copy).length]).toEqual([2 ** 20, 2 ** 20]);
  expect(bytes).toBeGreaterThan(2 ** 21);
  expect(disk.list().filter((name) => name.includes('.torn-'))).toEqual([...older.slice(1), copy]);
});

test.each([
  ['makes room for the copy', 0, { copy: expect.any(String) }],
  ['is still full after the cut', -(2 ** 20), { reason: 'the disk has no room for a copy' }],
])('a start on a full disk that %s goes on', async (_, freeBytes, facts) => {
  const { drive, disk, start, lastBlock } = await logOf(300);
  disk.spoil(LOG, lastBlock(), BLOCK_BYTES, 'zeroed');
  drive.leaveFree(freeBytes);
  expect(await start()).toMatchObject({ hits: FRAMES_BEFORE_LAST_BLOCK, warnings: [facts] });
  expect(disk.list().filter((name) => name.endsWith('.partial'))).toEqual([]);
});
