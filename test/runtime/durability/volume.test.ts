import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { mountVolume } from '../../../load/process/volume.js';
import { startReceiver, until } from '../../publish/support.js';
import { exportOf, increment, serve, stallDisk, testWithStrace } from './support.js';

const MIB = 2 ** 20;
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));

async function mount(sizeMib, { skip }) {
  const volume = await mountVolume(sizeMib);
  if (!volume) skip('needs the right to mount a tmpfs');
  onTestFinished(() => volume.remove());
  const filler = join(volume.path, 'filler');
  return {
    path: join(volume.path, 'data'),
    fill: () => expect(() => writeFileSync(filler, Buffer.alloc(sizeMib * MIB))).toThrow('ENOSPC'),
    free: () => rmSync(filler),
  };
}

test.for(['sync', 'async'])(
  'in %s, 16 writers rewrite four 1 MiB entries on 50 MiB',
  async (mode, context) => {
    const service = await serve([`--durability=${mode}`], (await mount(50, context)).path);
    const value = Buffer.alloc(MIB, 'x');
    const statuses = new Set();
    const rewrite = async (writer) => {
      for (let n = 0; n < 8; n++)
        statuses.add((await service.send(`PUT /v1/cache/${(writer + n) % 4}`, value)).status);
    };
    await Promise.all(times(16, rewrite));
    expect([...statuses].filter((status) => status >= 300)).toEqual([]);
    expect(await service.metric('save_failures_total')).toBe(0);
    expect((await service.stop()).code).toBe(0);
  },
);

test('a full cache on a full disk restarts, and serves reads, leases and loaders', async (context) => {
  const volume = await mount(50, context);
  const origin = await startReceiver(() => [200, {}, 'loaded']);
  const flags = ['--memory=4mb', '--loader', `origin=${origin.url}/{key}`];
  const first = await serve(flags, volume.path);
  for (let round = 0; round < 12; round++) {
    const ops = times(500, (n) => ({
      op: 'cache.put',
      key: `${round}:${n}`,
      value: 'x'.repeat(900),
    }));
    expect((await first.send('POST /v1/batch', { ops })).status).toBe(200);
  }
  await first.send('POST /v1/counters/kept');
  const { entries } = await first.stats();
  await first.stop();
  volume.fill();

  const service = await first.restart([...flags, `--max-entries=${entries - 1}`]);
  expect(await service.count('kept')).toBe(1);
  expect((await service.send('POST /v1/counters/kept')).json.code).toBe('disk_full');
  for (let n = 0; n < 70; n++) {
    expect((await service.send(`POST /v1/leases/${'l'.repeat(900)}${n}`)).status).toBe(201);
  }
  expect((await service.send('GET /v1/loaders/origin/k')).text).toBe('loaded');

  volume.free();
  await until(async () => (await service.send('POST /v1/counters/kept')).status === 200);
  expect((await service.send('DELETE /v1/cache?all=true')).status).toBe(200);
  expect((await (await service.restart()).stats()).entries).toBe(0);
});

testWithStrace('writes that wait for the disk hold up nothing else, and apply once', async () => {
  const service = await serve(['--workers=1']);
  await service.send('POST /v1/counters/quiet');
  const resume = await stallDisk(service.child);
  const keys = (prefix) => times(3000, (n) => `${prefix.repeat(200)}${n}`);
  const ops = [
    ...keys('b')
      .slice(0, 998)
      .map((key) => increment(key)),
    increment('hot'),
    increment('hot'),
  ];
  const writes = Promise.all([
    service.send('PUT /v1/cache/large', Buffer.alloc(2 * MIB, 'x')),
    service.send('POST /v1/counters', keys('l').join('\n')),
    service.send(
      'POST /v1/import',
      exportOf(...keys('i').map((key) => ({ kind: 'counter', key, value: 1 }))),
    ),
    service.send('POST /v1/batch', { ops }),
  ]);
  await until(async () => (await service.stats()).counters > 2000);
  for (let n = 0; n < 20; n++) expect((await service.send('GET /healthz')).status).toBe(200);
  expect((await service.stats()).entries).toBe(0);
  await resume();

  const replies = await writes;
  expect(replies.map(({ status }) => status < 300)).toEqual([true, true, true, true]);
  expect(replies[3].json.results.slice(-2)).toMatchObject([{ value: 1 }, { value: 2 }]);
  const counters = (await service.items()).filter(({ kind }) => kind === 'counter');
  expect(counters).toHaveLength(7000);
  expect(counters.filter(({ value }) => Number(value) !== 1)).toMatchObject([{ key: 'hot' }]);
});
