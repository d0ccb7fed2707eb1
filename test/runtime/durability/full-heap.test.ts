import { expect, test } from 'vitest';
import { startReceiver, totalsOf, until } from '../../publish/support.js';
import { increment, serve } from './support.js';

const sumOf = (totals) => Object.values(totals).reduce((sum, each) => sum + each, 0);

test.each([
  ['sync', 'SIGKILL', 8, 47],
  ['sync', 'SIGTERM', 60, 300],
  ['periodic', 'SIGTERM', 8, 47],
])(
  'in %s, a heap full of counters goes on, and survives %s (keys of %d to %d bytes)',
  async (mode, signal, least, most) => {
    const receiver = await startReceiver();
    const first = await serve([
      ...['--memory=4mb', `--durability=${mode}`, '--save-interval=300ms'],
      ...['--sink', `webhook=${receiver.url}`, '--publish-interval=24h', '--shutdown-timeout=1m'],
    ]);
    const keyOf = (n) => `${n}:`.padEnd(least + ((n * 7) % (most - least + 1)), 'k');
    const offered = Array.from({ length: Math.floor(4e6 / (least + 50)) }, (_, n) => keyOf(n));
    const filled = (await first.send('POST /v1/counters', offered.join('\n'))).json;
    expect(filled.code).toBe('out_of_memory');
    const keys = offered.slice(0, filled.applied);
    let total = keys.length;

    async function addToEach(some, by) {
      const reply = await first.send(
        'POST /v1/counters',
        some.map((key) => `${key}\t${by}`).join('\n'),
      );
      expect(reply.json).toEqual({ applied: some.length });
      total += some.length * by;
    }
    await addToEach(
      keys.filter((_, n) => n % 33 === 0),
      3_000_000_000,
    );
    await addToEach(keys, 1);

    // A counter with an expiry is larger, so not all of these have room.
    const ops = keys.filter((_, n) => n % 7 === 0).map((key) => increment(key, 1, { ttl: '1h' }));
    const { results } = (await first.send('POST /v1/batch', { ops })).json;
    const granted = results.filter(({ status }) => status === 200).length;
    expect(results.filter(({ code }) => code === 'out_of_memory')).toHaveLength(
      ops.length - granted,
    );
    total += granted;

    const { count } = (await first.stats()).saves;
    await addToEach(keys, 1);
    await until(async () => (await first.stats()).saves.count > count);
    expect((await first.stats()).saves.failures).toBe(0);
    await addToEach(keys.slice(0, 1000), 1);
    expect((await first.stop(signal)).code).toBe(signal === 'SIGTERM' ? 0 : null);
    if (signal === 'SIGTERM') expect(sumOf(totalsOf(receiver.batches()))).toBe(total);

    const second = await first.restart();
    expect((await second.send('GET /v1/counters?top=1')).json).toMatchObject({
      count: keys.length,
      sum: total,
    });
    expect((await second.send(`POST /v1/counters/${keys[1]}`)).status).toBe(200);
    expect((await second.stop()).code).toBe(0);
    expect(sumOf(totalsOf(receiver.batches()))).toBe(total + 1);
  },
);

test('a reader who holds every snapshot stops neither the log nor a checkpoint', async () => {
  const first = await serve(['--save-interval=50ms', '--token=write', '--read-token=read']);
  const as = (token, line) => first.send(line, undefined, { authorization: `Bearer ${token}` });
  const saves = async () => (await as('read', 'GET /v1/stats')).json.saves;
  const take = () =>
    fetch(`${first.url}/v1/snapshots?ttl=1h`, {
      method: 'POST',
      headers: { authorization: 'Bearer read' },
    });
  for (let taken = 0; taken < 1024; taken += 16)
    await Promise.all(Array.from({ length: 16 }, take));
  expect((await as('read', 'POST /v1/snapshots')).json.code).toBe('too_many_snapshots');

  const { count } = await saves();
  expect((await as('write', 'POST /v1/counters/a')).status).toBe(200);
  await until(async () => (await saves()).count > count);
  expect((await saves()).failures).toBe(0);
  expect(await (await first.restart([])).count('a')).toBe(1);
});
