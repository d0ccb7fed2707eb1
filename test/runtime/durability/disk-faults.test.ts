import { fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { describe, expect, onTestFinished } from 'vitest';
import { scratchPath } from '../../persist/support.js';
import { startReceiver, totalsOf } from '../../publish/support.js';
import {
  clientOf,
  exportOf,
  increment,
  injectFault,
  keyed,
  serve,
  testWithPrlimit,
  testWithStrace,
  transfer,
  TRANSPORTS,
} from './support.js';

const FAILED_SYNC = /the write log failed: cannot sync ".*": f\w*sync failed with EIO/;

function limitFileSize({ child }, limit) {
  expect(spawnSync('prlimit', [`--pid=${child.pid}`, `--fsize=${limit}:`]).status).toBe(0);
}

/** Rewrites one entry until the log cannot grow. */
async function fillDisk(service) {
  limitFileSize(service, 2 ** 20);
  while ((await service.stats()).durability.log.status === 'ok') {
    await service.send('PUT /v1/cache/filler', Buffer.alloc(100_000, 'x'));
    await service.logsAll();
  }
}

describe.each(TRANSPORTS)('$name', ({ flags }) => {
  testWithStrace(
    'a failed sync acknowledges and publishes nothing, and the exit code is 1',
    async () => {
      const receiver = await startReceiver();
      const sink = ['--sink', `webhook=${receiver.url}`, '--publish-interval=20ms'];
      const service = await serve([...flags, ...sink, '--shutdown-timeout=10m']);
      // A set is not published, so the log is quiet after it.
      await service.send('PUT /v1/counters/kept?value=3');
      await service.logsAll();
      // Only the first fails: a later success would say nothing of what that one lost.
      await injectFault(service.child, 'fdatasync', 'error=EIO:when=1');
      const lines = ['POST /v1/counters/a', 'PUT /v1/counters/b?value=1', 'PUT /v1/cache/c'];
      const replies = await Promise.allSettled(lines.map((line) => service.send(line)));
      expect(replies.filter(({ value }) => value?.status < 500)).toEqual([]);
      const { code, stderr } = await service.exited;
      expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(FAILED_SYNC) });
      expect(receiver.requests).toEqual([]);
      expect(await (await service.restart()).count('kept')).toBe(3);
    },
  );
});

testWithStrace.each([
  ['async', 'fdatasync'],
  ['sync', 'fsync'],
])('in %s, a failed %s also ends the process', async (mode, call) => {
  const service = await serve([`--durability=${mode}`, '--save-interval=50ms']);
  await injectFault(service.child, call, 'error=EIO');
  await service.send('POST /v1/counters/a').catch(() => {});
  expect(await service.exited).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(FAILED_SYNC),
  });
});

testWithStrace(
  'after a failed sync, startServer warns and frees the folder, and close rejects',
  async () => {
    const path = scratchPath();
    const child = fork(new URL('./host-program.js', import.meta.url), [path], {
      execArgv: ['--no-warnings'],
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    const [url] = await once(child, 'message');
    const warned = once(child, 'message');
    await injectFault(child, 'fdatasync', 'error=EIO');
    await expect(clientOf(url).send('POST /v1/counters/a')).rejects.toThrow();
    expect((await warned)[0]).toMatch(FAILED_SYNC);
    await serve([], path);
    child.send('close');
    expect((await once(child, 'message'))[0]).toMatch(FAILED_SYNC);
  },
);

testWithPrlimit.each([
  ['sync', []],
  ['sync', ['--no-fast-lane']],
  ['async', []],
])(
  'in %s %j, a full disk refuses every write, changes nothing, and passes',
  async (mode, flags) => {
    const receiver = await startReceiver(() => [200, {}, 'loaded']);
    const service = await serve([
      ...[...flags, `--durability=${mode}`, '--publish-interval=20ms'],
      ...['--sink', `webhook=${receiver.url}`, '--loader', `origin=${receiver.url}/{key}`],
    ]);
    const pay = () => service.send('POST /v1/counters/a', undefined, keyed('paid'));
    await pay();
    await service.send('PUT /v1/cache/a', 'old');
    const { lease } = (await service.send('POST /v1/leases/leased')).json;
    await service.send('GET /v1/loaders/origin/k');
    await fillDisk(service);
    const items = await service.items();

    for (const write of [
      ['POST /v1/counters/a'],
      ['POST /v1/counters/b', undefined, keyed('refused')],
      ['PUT /v1/counters/a?value=5'],
      ['DELETE /v1/counters/a'],
      ['DELETE /v1/counters?all=true'],
      ['POST /v1/counters', 'a\nb'],
      ['POST /v1/batch', transfer('a', 'b', 1)],
      ['POST /v1/import', exportOf({ kind: 'counter', key: 'a', value: 4 })],
      ['PUT /v1/cache/a', 'new'],
      [`PUT /v1/cache/leased?lease=${lease}`, 'new'],
      ['PATCH /v1/cache/a?ttl=1h'],
      ['DELETE /v1/cache/a'],
      ['DELETE /v1/cache?all=true'],
    ]) {
      expect((await service.send(...write)).json, write[0]).toMatchObject({
        status: 507,
        code: 'disk_full',
      });
    }
    const batch = await service.send('POST /v1/batch', {
      ops: [increment('a'), { op: 'counter.get', key: 'a' }],
    });
    expect(batch.json.results).toMatchObject([{ code: 'disk_full' }, { value: 1 }]);
    expect((await service.send('GET /v1/loaders/origin/k')).text).toBe('loaded');
    expect((await pay()).headers['idempotent-replayed']).toBe('true');
    expect(await service.items()).toEqual(items);
    expect(await service.metric('log_disk_full')).toBe(1);

    limitFileSize(service, 'unlimited');
    await service.logged('the log has room again; writes resume');
    expect(service.logs.filter(({ msg }) => msg.startsWith('the log cannot grow'))).toHaveLength(1);
    expect(
      (await service.send('POST /v1/counters/b', undefined, keyed('refused'))).json.value,
    ).toBe(1);
    await service.logsAll();
    const second = await service.restart();
    expect((await second.items()).filter(({ key }) => key !== 'b')).toEqual(items);
    await second.stop();
    const batches = receiver.requests
      .filter(({ body }) => body)
      .map(({ body }) => JSON.parse(body));
    expect(totalsOf(batches)).toEqual({ a: 1, b: 1 });
  },
);

testWithPrlimit('a last save that fails exits with 1, and the log keeps everything', async () => {
  const service = await serve();
  await service.send('PUT /v1/cache/a', Buffer.alloc(100_000, 'x'));
  limitFileSize(service, 4096);
  expect(await service.stop()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/file size/),
  });
  expect((await (await service.restart()).send('GET /v1/cache/a')).bytes).toHaveLength(100_000);
});
