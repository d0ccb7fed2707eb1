import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { filesIn } from '../../persist/support.js';
import { startReceiver, totalsOf, until } from '../../publish/support.js';
import { exportOf, serve } from './support.js';

const complaintsOf = ({ logs }) => logs.filter(({ level }) => !['info', 'debug'].includes(level));
const hasLog = (path) => filesIn(path).some((name) => name.startsWith('tallycache.log-'));

test.each(['sync', 'async'])(
  '--no-save-on-stop in %s keeps the log, and every batch',
  async (mode) => {
    let isUp = false;
    const receiver = await startReceiver(() => (isUp ? 200 : 503));
    const first = await serve([
      ...['--no-save-on-stop', '--durability', mode, '--shutdown-timeout', '300ms'],
      ...['--sink', `webhook=${receiver.url}`],
    ]);
    const savedAtMs = () => statSync(join(first.path, 'tallycache.save')).mtimeMs;
    const before = savedAtMs();
    await first.send('POST /v1/counters/a?by=7');
    expect((await first.stop()).code).toBe(0);
    expect([savedAtMs(), hasLog(first.path)]).toEqual([before, true]);

    const [refused] = receiver.batches();
    receiver.requests.length = 0;
    isUp = true;
    const second = await first.restart();
    expect(await second.count('a')).toBe(7);
    await until(() => receiver.requests.length > 0);
    await second.send('POST /v1/counters/a');
    expect((await second.stop()).code).toBe(0);
    const third = await second.restart();
    expect(await third.count('a')).toBe(8);
    await third.stop();
    expect(receiver.batches()).toEqual([refused, expect.anything()]);
    expect(totalsOf(receiver.batches())).toEqual({ a: 8 });
    expect([second, third].flatMap(complaintsOf)).toEqual([]);
  },
);

test('--no-save-on-stop takes the delivered batches out of the outbox', async () => {
  const receiver = await startReceiver(() => 503);
  const flags = [
    ...['--shutdown-timeout', '300ms', '--publish-interval', '100ms'],
    ...['--sink', `webhook=${receiver.url}`],
  ];
  const first = await serve(flags);
  await first.send('POST /v1/counters/a');
  await until(() => receiver.requests.length > 0);
  await first.send('POST /v1/counters/b');
  await first.stop();

  receiver.requests.length = 0;
  receiver.answer = (body) => (JSON.parse(body).deltas[0].key === 'a' ? 200 : 503);
  const second = await first.restart([...flags, '--no-save-on-stop']);
  await until(() => receiver.requests.length > 1);
  expect((await second.stop()).code).toBe(0);

  receiver.requests.length = 0;
  receiver.answer = () => 200;
  const third = await second.restart();
  await until(() => 'b' in totalsOf(receiver.batches()));
  await third.stop();
  expect(totalsOf(receiver.batches())).toEqual({ b: 1 });
});

test('without a log it saves all the same', async () => {
  const first = await serve(['--no-save-on-stop', '--durability', 'periodic']);
  await first.send('POST /v1/counters/a');
  await first.stop();
  expect(await (await first.restart()).count('a')).toBe(1);
});

test('a store that is loaded and saved on several threads comes back whole', async () => {
  const first = await serve(['--workers', '3', '--no-save-on-stop']);
  const lines = (step) =>
    Array.from({ length: 60_000 / step }, (_, n) => `${'key:'.repeat(20)}${n * step}`).join('\n');
  const entries = Array.from({ length: 300 }, (_, n) => ({
    kind: 'entry',
    key: `e${n}`,
    value: 'x'.repeat(20_000),
  }));
  await first.send('POST /v1/counters', lines(1));
  await first.send('POST /v1/import', exportOf(...entries));
  await first.send('POST /v1/counters', lines(7));
  await first.send(`DELETE /v1/counters?prefix=${'key:'.repeat(20)}12`);
  await first.send('POST /v1/limits/a?limit=5&per=month');
  const items = await first.items();
  expect(items.length).toBeGreaterThan(59_000);
  await first.stop();

  const fromLog = await first.restart(['--workers', '3']);
  expect(await fromLog.items()).toEqual(items);
  await fromLog.stop();
  expect(hasLog(first.path)).toBe(false);
  const fromSave = await fromLog.restart(['--workers', '2']);
  expect(await fromSave.items()).toEqual(items);
  expect((await fromSave.stats()).counters).toBe(items.length - 301);
  await fromSave.stop();

  // The shares find no room, and one thread goes on by evicting.
  const smaller = await fromSave.restart(['--workers', '2', '--memory', '12mb']);
  const counters = (all) => all.filter(({ kind }) => kind === 'counter');
  expect(counters(await smaller.items())).toEqual(counters(items));
  expect((await smaller.stats()).entries).toBeLessThan(300);
  expect([fromLog, fromSave].flatMap(complaintsOf)).toEqual([]);
});
