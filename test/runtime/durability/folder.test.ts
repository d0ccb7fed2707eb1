import { copyFileSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { filesIn, scratchPath } from '../../persist/support.js';
import { startReceiver, totalsOf, until } from '../../publish/support.js';
import { spawnCommand } from '../../support/service.js';
import { filesOf, keyed, serve, transfer } from './support.js';

const SAVE = 'tallycache.save';
const recover = (path) => spawnCommand(['recover', path]).exited;
const messagesOf = ({ logs }) => logs.map(({ msg }) => msg);
const keysOf = async ({ items }) => (await items()).map(({ key }) => key);

/** A killed service whose log has a frame for each of three keys. `spoil` overwrites one key there. */
async function killedWithThreeFrames() {
  const service = await serve();
  for (const key of ['first', 'second', 'third']) await service.send(`POST /v1/counters/${key}`);
  await service.kill();
  const file = join(
    service.path,
    filesIn(service.path).find((name) => name.includes('.log-')),
  );
  function spoil(key) {
    const bytes = readFileSync(file);
    writeFileSync(file, bytes.fill(0, bytes.indexOf(key), bytes.indexOf(key) + key.length));
    return bytes;
  }
  return { ...service, file, spoil };
}

test('a torn end is cut off with a log line, and the log goes on from there', async () => {
  const first = await killedWithThreeFrames();
  first.spoil('third');
  const second = await first.restart();
  expect(second.logs).toContainEqual(
    expect.objectContaining({ msg: expect.stringMatching(/torn end/) }),
  );
  expect(filesIn(first.path)).toContain(second.logs.find(({ copy }) => copy).copy);
  await second.send('POST /v1/counters/later');
  expect(await keysOf(await second.restart())).toEqual(['first', 'later', 'second']);
});

test('damage stops start-up, until `recover` keeps a copy, cuts there and says what is lost', async () => {
  const { path, spoil, restart } = await killedWithThreeFrames();
  const damaged = spoil('second');
  const files = filesOf(path);
  for (const mode of ['sync', 'periodic']) {
    const args = ['serve', '--port=0', '--workers=1', '--data-dir', path, '--durability', mode];
    expect(await spawnCommand(args).exited).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(
        `^tallycache: .* is damaged at byte \\d+.*: tallycache recover ${path}\n$`,
      ),
    });
    expect(filesOf(path)).toEqual(files);
  }

  expect(await recover(path)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Lost: .*1 write\.\n.*"third"/),
  });
  const copy = filesIn(path).find((name) => name.includes('.damaged-'));
  expect(readFileSync(join(path, copy)).equals(damaged)).toBe(true);
  expect((await recover(path)).stdout).toMatch('Nothing is damaged');
  expect(await keysOf(await restart())).toEqual(['first']);
  expect(await recover(path)).toMatchObject({
    code: 1,
    stderr: `tallycache: another process is using "${path}"; stop it first\n`,
  });
});

test('`recover` refuses a folder that is not a data folder', async () => {
  const path = scratchPath();
  expect(await recover(path)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(`no ${SAVE}`),
  });
  expect(filesIn(path)).toEqual([]);
});

test('`recover` does not call a folder with a damaged outbox sound', async () => {
  const { path, stop } = await serve();
  await stop();
  writeFileSync(join(path, 'tallycache.outbox'), 'TALLYOUT');
  expect(await recover(path)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/outbox" is cut off.*move it away/),
  });
});

test('a save that has lost its log loads with a warning, and that of a clean stop without', async () => {
  const warning = expect.stringMatching('not of a clean stop and its log is missing');
  const first = await killedWithThreeFrames();
  rmSync(first.file);
  const second = await first.restart();
  expect(messagesOf(second)).toContainEqual(warning);
  await second.stop();
  expect(messagesOf(await second.restart())).not.toContainEqual(warning);
});

test('`periodic` after a crash in `sync` loads once, and warns of no healthy sink', async () => {
  const receiver = await startReceiver();
  const flags = ['--sink', `webhook=${receiver.url}`, '--publish-interval=1h'];
  const first = await serve(flags);
  await first.send('POST /v1/counters/a');
  const second = await first.restart([...flags, '--durability=periodic']);
  expect(messagesOf(second).filter((msg) => /loaded|undelivered/.test(msg))).toEqual(['loaded']);
  await second.stop();
  expect(totalsOf(receiver.batches())).toEqual({ a: 1 });
});

test('each mode opens what each other left, and every increment is published once', async () => {
  const receiver = await startReceiver(() => 503);
  const path = scratchPath();
  const flags = [
    '--sink',
    `webhook=${receiver.url}`,
    '--publish-interval=20ms',
    '--shutdown-timeout=100ms',
  ];
  const modes = ['sync', 'async', 'periodic', 'sync', 'periodic', 'async', 'sync'];
  for (const [round, mode] of modes.entries()) {
    const service = await serve([...flags, `--durability=${mode}`], path);
    for (let id = 0; id <= round; id++)
      await service.send('POST /v1/counters/a', undefined, keyed(id));
    expect(await service.count('a')).toBe(round + 1);
    expect(await service.metric(`durability_mode{mode="${mode}"}`)).toBe(1);
    if (mode === 'periodic') {
      expect((await service.stats()).durability).toEqual({ mode, log: null });
      expect((await service.stop()).code).toBe(0);
      expect(filesIn(path).sort()).toEqual(['tallycache.outbox', SAVE]);
    } else {
      await service.logsAll();
      await service.kill();
    }
  }
  const refused = receiver.requests.length;
  receiver.answer = () => 200;
  await (await serve([...flags, '--shutdown-timeout=1m'], path)).stop();
  expect(totalsOf(receiver.batches().slice(refused))).toEqual({ a: modes.length });
  expect(totalsOf(receiver.batches())).toEqual({ a: modes.length });
  expect(filesIn(path).sort()).toEqual(['tallycache.outbox', SAVE]);
});

test('a save copied under load is of one instant, and is not mixed with a later log', async () => {
  const first = await serve(['--save-interval=20ms']);
  const accounts = Array.from({ length: 5000 }, (_, n) => `account:${n}`);
  await first.send('POST /v1/counters', accounts.map((key) => `${key}\t0`).join('\n'));
  let isBusy = true;
  const load = Array.from({ length: 4 }, async (_, client) => {
    for (let n = client; isBusy; n += 4)
      await first.send('POST /v1/batch', transfer(accounts[n % 5000], 'bank', 1));
  });
  async function awaitSaves() {
    const { count } = (await first.stats()).saves;
    await until(async () => (await first.stats()).saves.count > count + 1);
  }
  await awaitSaves();
  const backup = join(scratchPath(), SAVE);
  copyFileSync(join(first.path, SAVE), backup);
  // A log that is only one segment on would be taken for this save's own, with its start missing.
  await awaitSaves();
  await awaitSaves();
  isBusy = false;
  await Promise.all(load);
  await first.send('POST /v1/counters/later');
  await first.kill();

  copyFileSync(backup, join(first.path, SAVE));
  const second = await first.restart([]);
  expect((await second.send('GET /v1/counters?top=1')).json).toMatchObject({
    items: [{ key: 'bank' }],
    count: 5001,
    sum: 0,
  });
  expect(filesIn(first.path)).toContainEqual(expect.stringMatching(/^tallycache\.unmatched-/));
  await second.send('POST /v1/counters/later');
  expect(await (await second.restart()).count('later')).toBe(1);
});

test.each(['sync', 'periodic'])(
  'in %s, a service that is only read writes nothing',
  async (mode) => {
    const receiver = await startReceiver();
    const service = await serve([
      `--durability=${mode}`,
      '--save-interval=20ms',
      '--publish-interval=20ms',
      '--sink',
      `webhook=${receiver.url}`,
    ]);
    await service.send('POST /v1/counters/a');
    await service.send('PUT /v1/cache/a', 'v');
    await until(() => receiver.requests.length > 0);
    const ticks = () => service.metric('publish_ticks_total');
    const activity = async () => {
      const { saves, durability } = await service.stats();
      return `${saves.count} ${durability.log?.syncs} ${statSync(service.path).mtimeMs}`;
    };
    // The last writes take a while to reach a save. A service that keeps writing never gets past this.
    await until(async () => {
      const [before, start] = [await activity(), await ticks()];
      while ((await ticks()) < start + 25) {
        for (const path of ['counters/a', 'cache/a', 'export'])
          await service.send(`GET /v1/${path}`);
        await sleep(50);
      }
      return (await activity()) === before;
    });
    expect((await service.stats()).saves).toMatchObject({ status: 'ok', failures: 0 });
  },
);

test('the figures follow the log, and one that outgrows the data starts a checkpoint', async () => {
  const service = await serve(['--save-interval=24h']);
  const put = () => service.send('PUT /v1/cache/a', Buffer.alloc(2 ** 20, 'x'));
  await put();
  await until(async () => (await service.metric('log_bytes')) > 2 ** 20);
  const { durability, saves } = await service.stats();
  expect(durability).toMatchObject({ mode: 'sync', log: { status: 'ok', oldestPendingMs: 0 } });
  expect(durability.log.lastSyncMs).toBeGreaterThan(0);
  expect(await service.metric('log_bytes')).toBe(durability.log.bytes);
  expect(await service.metric('log_sync_duration_seconds_count')).toBe(durability.log.syncs);

  for (let time = 0; time < 8; time++) await put();
  await until(async () => (await service.stats()).saves.count > saves.count);
  expect(await service.metric('log_bytes')).toBeLessThan(2 * 2 ** 20);
});
