import { expect, test } from 'vitest';
import { startCommands } from './support.js';

const { counters, cache, run, allCounts } = await startCommands();
const printed = async (...args: string[]) => (await run(args)).stdout;

test.each([[['list']], [['top', '100']]])(
  'the CSV of %j has no formula, and counts back in',
  async (command) => {
    const keys = [
      '=1+1',
      '+a',
      '-a',
      '@a',
      '\t=a',
      "'=a",
      "'a",
      ' a ',
      ' ',
      'a,b;"c"',
      'a\r\nb',
      'Total',
      'key',
      '\ufeffé',
    ];
    await Promise.all(keys.map((key, at) => counters.set(key, at - 3)));
    const before = await allCounts();
    const csv = Buffer.from(await printed(...command, '--format', 'csv'), 'latin1');
    expect(csv.toString()).toMatch(/^key,value\n/);
    expect(csv.toString()).not.toMatch(/^"?[=+\-@\t]/m);
    await counters.clear({ all: true });
    expect(await run(['count', '--format', 'csv'], csv)).toMatchObject({ code: 0, stderr: '' });
    expect(await allCounts()).toEqual(before);
  },
);

test('list prints every page, and each key space', async () => {
  await counters.countLines(Array.from({ length: 2500 }, (_, at) => `many:${at}`).join('\n'));
  await Promise.all([counters.set('x\x1b', 2n ** 62n), cache.set('entry', 'text')]);
  expect(new Set((await printed('list', '--prefix', 'many:')).trim().split('\n')).size).toBe(2500);
  expect(await printed('list', '--prefix', 'x')).toBe('x\\u001b\t4611686018427387904\n');
  expect(await printed('list', '--prefix', 'x', '--json')).toBe(
    '{"key":"x\\u001b","value":4611686018427387904,"ttlMs":null}\n',
  );
  expect(await printed('list', '--cache', '--format', 'csv')).toBe('key,bytes,ttlMs\nentry,4,\n');
});

test('delete takes a key, a prefix or all', async () => {
  await Promise.all([counters.countLines('a\t7\nb:1\nb:2\nc'), cache.set('a', 'text')]);
  expect(await printed('delete', 'a')).toBe('7\n');
  expect((await run(['delete', 'a'])).code).toBe(3);
  expect(await printed('delete', '--prefix', 'b:')).toBe('deleted 2 keys\n');
  for (const flags of [[], ['--prefix='], ['c', '--all']]) {
    expect((await run(['delete', ...flags])).code).toBe(2);
  }
  expect([await allCounts(), await cache.get('a')]).toEqual([{ c: 1 }, 'text']);
  expect((await run(['delete', '--cache', 'a'])).code).toBe(0);
  expect(await printed('delete', '--all')).toBe('deleted 1 key\n');
  expect([await allCounts(), await cache.get('a')]).toEqual([{}, undefined]);
});

test('list, top and delete take a range and a pattern', async () => {
  await counters.countLines('c:x\t3\na:x\t9\nb:y\t8\nb:x\t2');
  expect(await printed('list', '--order', 'key', '--match', '*:x')).toBe(
    'a:x\t9\nb:x\t2\nc:x\t3\n',
  );
  expect(await printed('top', '--from', 'b', '--to', 'c')).toBe('8\tb:y\n2\tb:x\n');
  for (const flags of [['--from='], ['--prefix=b', '--to='], ['--all', '--match=b*']]) {
    expect((await run(['delete', ...flags])).code).toBe(2);
  }
  expect(await printed('delete', '--from', 'b', '--match', '*:x')).toBe('deleted 2 keys\n');
  expect(await allCounts()).toEqual({ 'a:x': 9, 'b:y': 8 });
});

test('sum is exact, and keeps labels as text in each format', async () => {
  const max = 2n ** 63n - 1n;
  await Promise.all([
    counters.set('t:=1,2:a', max),
    counters.set('t:=1,2:b', max),
    counters.set('t:\x1b\t\n:a', -4),
  ]);
  const sum = (...flags) => printed('sum', 't:{who}:*', ...flags);
  expect(await sum('--to', 't:=')).toMatch(/^\\u001b\\\w+\\\w+\t1\t-4\n$/);
  expect(await sum('--top', '1', '--format', 'csv')).toBe(`who,count,sum\n"'=1,2",2,${2n * max}\n`);
  expect(await sum('--from', 't:=', '--json')).toBe(
    `{"labels":{"who":"=1,2"},"count":2,"sum":${2n * max}}\n`,
  );
  expect(await printed('sum', 'no:{=b}:{1}', '--format', 'csv')).toBe("'=b,1,count,sum\n");
  expect(await run(['sum', 't:{who'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('stray'),
  });
});

test('set --ttl keep leaves the expiry', async () => {
  await counters.set('k', 1, { ttl: '1h' });
  expect(await printed('set', 'k', '2', '--ttl', 'keep')).toBe('2\n');
  expect((await counters.get('k')).ttlMs).toBeGreaterThan(3_000_000);
});

test('limit takes, peeks and resets, and exits with 4 when refused', async () => {
  const limit = (action, ...flags) =>
    run(['limit', action, 'ada', '--limit', '3', '--per', '100h', ...flags]);
  expect(await limit('take', '--cost', '2')).toMatchObject({ code: 0, stdout: '1\n' });
  expect(await limit('peek')).toMatchObject({ code: 0, stdout: '1\n' });
  const stderr = expect.stringMatching(/1 of 3 left; try again in \d+ s/);
  expect(await limit('take', '--cost', '2')).toEqual({ code: 4, stdout: '', stderr });
  const peek = await limit('peek', '--cost', '2', '--json');
  expect([peek.code, JSON.parse(peek.stdout)]).toMatchObject([4, { allowed: false, remaining: 1 }]);
  expect(await printed('list', '--limits')).toMatch(/^ada\t.*\t3\t.+\t2\t1\t\d+\n$/);
  expect((await run(['limit', 'reset', 'ada'])).code).toBe(0);
  expect((await limit('peek')).stdout).toBe('3\n');
  expect([(await limit('grab')).code, (await run(['limit', 'take', 'ada'])).code]).toEqual([2, 2]);
});

test('stats prints the figures by name', async () => {
  await counters.countLines('a\nb');
  expect(await printed('stats')).toMatch(/^counters\t2\n.*^memory\.usedBytes\t\d+$/ms);
  expect(JSON.parse(await printed('stats', '--json'))).toMatchObject({ counters: 2, saves: null });
});

test('incr --help states how long an idempotency key holds', async () => {
  expect(await printed('incr', '--help')).toMatch(/--idempotency-key .*--idempotency-ttl/);
});
