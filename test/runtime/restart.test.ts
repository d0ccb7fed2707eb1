import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { resolveServeOptions } from '../../dist/config/serve-options.js';
import { Output } from '../../dist/runtime/log/output.js';
import { startService as startInProcess } from '../../dist/runtime/service.js';
import { DataFolder } from '../../src/persist/data-folder.js';
import { loadStore, savedHashSeed } from '../../src/persist/load.js';
import { FORMAT_1_ITEMS } from '../fixtures/save-format-1.js';
import { byKey, contentsOf, openFolder, scratchPath } from '../persist/support.js';
import { openEmbedded } from '../support/embedded.js';
import { parseSamples } from '../support/scrape.js';
import { spawnCommand, startService } from '../support/service.js';

const FIXTURE = readFileSync(new URL('../fixtures/save-format-1.bin', import.meta.url));
const hasPrlimit = spawnSync('prlimit', ['--version']).status === 0;

function folderWith(save: Uint8Array) {
  const path = scratchPath();
  const savePath = join(path, 'tallycache.save');
  writeFileSync(savePath, save);
  function expectUntouched() {
    expect(readdirSync(path)).toEqual(['tallycache.save']);
    expect(readFileSync(savePath).equals(save)).toBe(true);
  }
  return { path, args: ['--port=0', '--workers=1', '--data-dir', path], expectUntouched };
}

async function serve(args: string[]) {
  const service = await startService(args);
  onTestFinished(async () => void (await service.stop('SIGKILL')));
  const send = (method, path, body?) => fetch(service.url + path, { method, body });
  return { ...service, send };
}

test('everything survives SIGTERM and a restart', async () => {
  const { path, args } = folderWith(FIXTURE);
  const first = await serve(args);
  await first.send('POST', '/v1/counters/new?by=9007199254740993');
  // The fixture has this request's idempotency record but no counter, so only a replay leaves none.
  const payOnce = ({ url }) =>
    fetch(`${url}/v1/counters/paid?by=7`, {
      method: 'POST',
      headers: { 'idempotency-key': 'order' },
    });
  expect(await (await payOnce(first)).json()).toMatchObject({ value: 7 });
  const put = await first.send('PUT', '/v1/cache/file?ttl=1h', FIXTURE);
  expect((await first.stop()).code).toBe(0);

  const second = await serve(args);
  expect(await (await second.send('GET', '/v1/counters/new')).text()).toContain(
    ':9007199254740993,',
  );
  expect(await (await payOnce(second)).json()).toMatchObject({ value: 7 });
  expect((await second.send('GET', '/v1/counters/paid')).status).toBe(404);
  const got = await second.send('GET', '/v1/cache/file');
  expect(got.headers.get('etag')).toBe(put.headers.get('etag'));
  expect(Buffer.from(await got.arrayBuffer())).toEqual(FIXTURE);
  expect((await second.stop()).code).toBe(0);

  const { store } = openEmbedded();
  await loadStore(store, (await openFolder(path)).folder);
  const older = contentsOf(store).filter(({ key }) => key !== 'new' && key !== 'file');
  expect(older).toEqual(byKey(FORMAT_1_ITEMS));
});

test('a folder keeps its hash seed, so that a save is loaded in the order of the trie', async () => {
  async function seedAfterRun({ path, args }, key) {
    const service = await serve(args);
    await service.send('POST', `/v1/counters/${key}`);
    expect((await service.stop()).code).toBe(0);
    const folder = await DataFolder.open(path);
    try {
      return savedHashSeed(folder);
    } finally {
      await folder.close();
    }
  }
  const folder = folderWith(FIXTURE);
  const seed = await seedAfterRun(folder, 'first');
  expect(seed).toHaveLength(2);
  expect(await seedAfterRun(folder, 'second')).toEqual(seed);
  expect(await seedAfterRun(folderWith(FIXTURE), 'first')).not.toEqual(seed);
});

test('what an interval saved survives SIGKILL, and a second process is refused meanwhile', async () => {
  const path = scratchPath();
  const args = ['--port=0', '--workers=1', '--data-dir', path];
  const first = await serve([...args, '--durability=periodic', '--save-interval=20ms']);
  const metric = async (name) =>
    parseSamples(await (await first.send('GET', '/metrics')).text()).get(`tallycache_${name}`);
  await first.send('POST', '/v1/counters/a');
  await vi.waitUntil(async () => (await metric('saves_total')) > 0, { timeout: 30_000 });
  expect(await metric('last_save_bytes')).toBe(statSync(join(path, 'tallycache.save')).size);
  expect(await spawnCommand(['serve', ...args]).exited).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('another process is using'),
  });
  await first.stop('SIGKILL');

  const second = await serve(args);
  expect(await (await second.send('GET', '/v1/counters/a')).json()).toMatchObject({ value: 1 });
});

test.each([
  ['is damaged', FIXTURE.with(30, 0xff)],
  ['is cut off', FIXTURE.subarray(0, -1)],
  ['has format 3 and needs a newer', FIXTURE.with(8, 3)],
])('a file that %s stops start-up with one line', async (cause, save) => {
  const { args, expectUntouched } = folderWith(save);
  const { code, stderr } = await spawnCommand(['serve', ...args]).exited;
  expect(stderr).toMatch(new RegExp(`^tallycache: ".*tallycache.save" ${cause}.*\n$`));
  expect(code).toBe(1);
  expectUntouched();
});

test('a start that is stopped while loading saves nothing', async () => {
  const { args, expectUntouched } = folderWith(FIXTURE);
  const options = resolveServeOptions(args, {}, { cpus: 1, memoryLimitBytes: Infinity });
  const signal = AbortSignal.abort();
  await expect(startInProcess(options, new Output(process.stdout), signal)).rejects.toBe(
    signal.reason,
  );
  expectUntouched();
});

test.runIf(hasPrlimit)(
  'a last save that fails keeps the old file, and the exit code says so',
  async () => {
    const { args, expectUntouched } = folderWith(FIXTURE);
    const service = await serve([...args, '--durability=periodic']);
    await service.send('PUT', '/v1/cache/large', Buffer.alloc(100_000));
    expect(spawnSync('prlimit', [`--pid=${service.child.pid}`, '--fsize=4096']).status).toBe(0);
    const { code, stderr } = await service.stop();
    expect(stderr).toMatch(/^tallycache: the last save failed: .*file size.*\n$/);
    expect(code).toBe(1);
    expectUntouched();
  },
);
