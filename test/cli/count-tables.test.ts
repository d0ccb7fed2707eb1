import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { startCommands } from './support.js';

const { counters, folder, run, allCounts } = await startCommands();

function countFile(name: string, content: string | Buffer, ...flags: string[]) {
  writeFileSync(join(folder, name), content);
  return run(['count', name, ...flags]);
}

/** More than one piece. */
const ROWS = 'a-key-of-some-length;1\r\n'.repeat(15_000);

test.each([
  ['usage.csv', '\ufeffkey,count\r\n"acme","700"\r\n', []],
  ['USAGE.TSV', Buffer.from('\ufeffkey\tcount\r\nacme\t700.00\r\n', 'utf16le'), []],
  ['usage.csv.gz', gzipSync('sep=;\nkey;count\nacme;700\n'), []],
  ['usage.txt', 'key;count\nacme;700\n', ['--format', 'csv']],
  ['wide.csv', 'n,who,calls\n1,acme,700\n', ['--key-column', 'who', '--amount-column=3']],
])('count reads %s as a table', async (name, content, flags) => {
  expect(await countFile(name, content, ...flags)).toEqual({
    code: 0,
    stdout: 'counted 1 line\n',
    stderr: '',
  });
  expect(await allCounts()).toEqual({ acme: 700 });
});

test('--format lines overrides the name, and gives no warning', async () => {
  expect((await countFile('keys.csv', 'acme,700\n', '--format', 'lines')).stderr).toBe('');
  expect(await allCounts()).toEqual({ 'acme,700': 1 });
});

test.each([
  [
    /line 15002: .*"1,5" is not a whole number.*Nothing was counted/,
    `key;count\r\n${ROWS}b;1,5\r\n`,
  ],
  [/line 1: .*3 columns.*--key-column.*Nothing was counted\.\n/, 'a,b,c\nd,e,1\n'],
  [/line 2: .*--charset/, Buffer.from('key,count\ncaf\xe9,1\n', 'latin1')],
])('a table in doubt counts nothing: %s', async (message, content) => {
  expect(await countFile('bad.csv', content)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(message),
  });
  expect(await allCounts()).toEqual({});
});

test('a table is resumed at the line that the service refused, with its header and its totals', async () => {
  await counters.set('full', 2n ** 63n - 1n);
  const table = `count;key\r\n${ROWS.replace(/(.*);1/g, '1;$1')}2;"b\r\nc"\r\n1;full\r\n1;d\r\n15004;Total\r\n`;
  const { stderr } = await countFile('big.csv', table, '--progress');
  expect(stderr).toMatch(/^checking: .*line 15004: .*Counted 15001 lines .*--from-line 15004\./s);
  await counters.delete('full');
  expect((await run(['count', 'big.csv', '--from-line', '15004'])).stdout).toBe(
    'counted 2 lines\n',
  );
  expect(await allCounts()).toEqual({ 'a-key-of-some-length': 15_000, 'b\r\nc': 2, full: 1, d: 1 });
});

test.each([
  ['lines', `a\nb\tx\n${'c'.repeat(400_000)}\ncaf\xe9\n\0\na`],
  ['csv', `a,1\nb,x\n"c"c,1\ncaf\xe9,1\n,\0\na,1`],
])('--skip-bad-lines reports each bad line of %s once, and goes on', async (format, text) => {
  const flags = ['--format', format, '--skip-bad-lines', '--json'];
  const { code, stdout, stderr } = await countFile('mixed', Buffer.from(text, 'latin1'), ...flags);
  expect([code, JSON.parse(stdout)]).toEqual([0, { applied: 2, skipped: 4 }]);
  expect(stderr.match(/(?<=skipped "mixed" line )\d+/g)).toEqual(['2', '3', '4', '5']);
  expect(await allCounts()).toEqual({ a: 2 });
});

test.each([
  ['1,100 bytes', 'b'.repeat(1100)],
  ['400,000 bytes', 'b'.repeat(400_000)],
  ['bytes that are not text', '\xff'],
])('the advice for a line of %s works', async (_, bad) => {
  const input = Buffer.from(`a\n${bad}\nc\n`, 'latin1');
  const { stderr } = await run(['count'], input);
  expect(stderr).toMatch(/mend the line and resume with --from-line 2, or add --skip-bad-lines/);
  await run(['count', '--from-line', '2', '--skip-bad-lines'], input);
  expect(await allCounts()).toEqual({ a: 1, c: 1 });
  expect((await run(['count', '--from-line', '3'], input)).stdout).toBe('counted 1 line\n');
});

test.each([
  [/a table.*--format csv/, 'key,count\nacme,700\n'],
  [/a table.*--format csv/, 'who;where\nacme;Oslo\n'],
  [/uniq -c/, '      3 acme\n     12 globex\n'],
  [/tallycache import/, '{"format":"tallycache-export","version":1}\n{"kind":"end","count":0}\n'],
  [/JSON/, '{"acme": 1}\n{"acme": 2}\n'],
  [/"b " on line 2 ends in a space/, 'a\nb \n'],
])('lines that look like something else are counted, with one warning: %s', async (cause, text) => {
  const { code, stderr } = await countFile('keys.txt', text);
  expect([code, stderr]).toEqual([
    0,
    expect.stringMatching(/^tallycache: warning: .*--format lines.*\n$/),
  ]);
  expect(stderr).toMatch(cause);
  expect(Object.keys(await allCounts()).sort()).toEqual(text.split('\n').slice(0, -1).sort());
});

test('ordinary keys get no warning', async () => {
  expect((await run(['count'], '/a?x=1,2\n[::1]\n404\nSmith, Ada\t3\n10.0.0.1\n')).stderr).toBe('');
});

test('a workbook, and columns of lines, are mistakes of usage', async () => {
  expect(await countFile('a.xlsx', 'PK')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('as CSV'),
  });
  expect((await run(['count', '--format', 'lines', '--key-column', '1'])).code).toBe(2);
});

test.each([['--totals', 'true'], ['--skip-bad-lines']])(
  'the advice on a total above the rows leads to the right counts: %s',
  async (...flags) => {
    const report = '# ---\n# Users\n# ---\n\nCountry,Users\n,12,Grand total\nPeru,5\nChad,7\n';
    const { code, stderr } = await countFile('report.csv', report);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/line 6: .*totals row/)]);
    expect(stderr).toContain(flags.join(' '));
    expect((await countFile('report.csv', report, ...flags)).code).toBe(0);
    expect(await allCounts()).toEqual({ Peru: 5, Chad: 7 });
  },
);
