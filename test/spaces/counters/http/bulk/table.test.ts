import { expect, test } from 'vitest';
import { spellArgument } from '../../../../../src/spaces/counters/http/bulk/table-arguments.js';
import { TableReader } from '../../../../../src/spaces/counters/http/bulk/table.js';
import { csvRow } from '../../../../../src/text/table/cells.js';
import { TableError } from '../../../../../src/text/table/options.js';
import { createRandom } from '../../../../support/random.js';

function read(text: string, choices = {}, sliceBytes = Infinity) {
  const warnings: string[] = [];
  const warn = (message: string) => warnings.push(message);
  const reader = new TableReader({ ...choices, spell: spellArgument, warn });
  const bytes = Buffer.from(text);
  const rows = [];
  try {
    for (let at = 0; at < bytes.length; at += sliceBytes) {
      for (const row of reader.push(bytes.subarray(at, at + sliceBytes))) rows.push(row);
    }
    for (const row of reader.push(Buffer.alloc(0), true)) rows.push(row);
  } catch (error) {
    if (!(error instanceof TableError)) throw error;
    rows.push({ line: error.line, cause: error.message });
  }
  const good = rows.filter((row) => 'key' in row);
  const faults = rows.filter((row) => 'cause' in row).map((row) => `${row.line}: ${row.cause}`);
  return { good, counts: good.map(({ key, by }) => [key, by]), faults, warnings };
}

const CLEAN = [
  ['acme', 700n],
  ['globex', 1200n],
];

test.each([
  ['a header', 'key,count\nacme,700\nglobex,1200\n'],
  ['no header', 'acme,700\nglobex,1200'],
  ['a header in another language', 'Kunde;Anzahl\r\nacme;700\r\nglobex;1200\r\n'],
  ['CR', 'key,count\racme,700\rglobex,1200\r'],
  ['tabs', 'key\tcount\nacme\t700\nglobex\t1200\n'],
  ['pipes', 'acme|700\nglobex|1200\n'],
  ['sep=', 'sep=;\r\nkey;count\r\nacme;700\r\nglobex;1200\r\n'],
  ['sep= with any character', '"sep=^"\nacme^700\nglobex^1200\n'],
  ['quotes', '"key","count"\n"acme","700"\n"globex","1200"\n'],
  ['padding', 'key , count\n acme\u00a0, 700 \n"globex" , "1200"\n'],
  ['a title', 'Usage\nkey,count\nacme,700\nglobex,1200\n'],
  ['a padded title', 'Usage in March;\n;\nKunde;Anzahl\nacme;700\nglobex;1200\n'],
  ['a title with a comma', 'Usage, March\nkey,count\nacme,700\nglobex,1200\n'],
  ['a long title', 'Usage\nof March\nby Ada\n2026\n\nkey;count\nacme;700\nglobex;1200\n'],
  ['a title of two cells', 'Exported,2026-03-01\nBy,Ada\n\nKunde,Anzahl\nacme,700\nglobex,1200\n'],
  ['empty rows and columns', ',,,\n,key,count,\n,acme,700,\n\n,globex,1200,\n,,,\n,,,\n'],
  ['no name for the keys', ',size\nacme,700\nglobex,1200\n'],
  ['amounts first', 'count,key\n700,acme\n1200,globex\n'],
  ['a repeated header', 'key,count\nacme,700\n\ufeffkey,count\nglobex,1200\n'],
  [
    "a database shell's rule and footer",
    'key,count\n---,-----\nacme,700\nglobex,1200\n\n(2 rows affected)\n',
  ],
  ['a totals row', 'key,count\nacme,700\nglobex,1200\nTotal,"1,900"\n,\n'],
  ['a totals row without a label', 'acme;700\nglobex;1200\n;1900\n'],
  ['thousands', 'key,count\nacme,700\nglobex,"1,200"\n'],
  ['German thousands', 'key;count\nacme;700\nglobex;1.200\n'],
  ['French thousands', 'key;count\nacme;700,00\nglobex;1\u202f200,00 €\n'],
  ['Swiss thousands', "key;count\nacme;700.00\nglobex;1'200.00\n"],
  ['decimals', 'key,count\nacme,$700.00\nglobex,"$1,200.00"\n'],
  ['three decimals', 'key;count\nacme;700.000\nglobex;1200.000\n'],
  ['German amounts between commas', 'key,count\nacme,"700,00"\nglobex,1.200\n'],
  ['exponents with every digit', 'key,count\nacme,7.00E+02\nglobex,1.200e3\n'],
  [
    'names',
    'day,Calls,Customer\n2026-03-01,700,acme\n,1200,globex\nTotal,1900,\n',
    { keyColumn: 'customer', amountColumn: 'calls' },
  ],
  ['numbers', '1,acme,700\n2,globex,1200\n', { keyColumn: '2', amountColumn: '3' }],
  [
    'a year as a name',
    'customer,2025,2026\nacme,1,700\nglobex,2,1200\n',
    { keyColumn: '1', amountColumn: '2026' },
  ],
  ['header=true', 'customer,2026\nacme,700\nglobex,1200\n', { header: true }],
  ['decimal=comma', 'acme\t700\nglobex\t1.200\n', { decimal: 'comma' }],
  ['separator', 'acme;700,00\nglobex;1200,00\n', { separator: 'semicolon' }],
])('reads a table with %s', (_, text, choices) => {
  expect(read(text, choices)).toMatchObject({ counts: CLEAN, faults: [] });
});

test.each([
  ['-5', -5n],
  ['−5', -5n],
  ['(1,200)', -1200n],
  ['-$5.00', -5n],
  ['5-', -5n],
  ['+5', 5n],
  ["'5", 5n],
  ['12,34,567', 1_234_567n],
  ['9,223,372,036,854,775,807', 2n ** 63n - 1n],
])('the amount %s', (cell, by) => {
  expect(read(`key,count\na,"${cell}"\n`).counts).toEqual([['a', by]]);
});

test.each([
  [/^3: .*"1.23E\+11" may have lost digits/, 'key,count\na,1\nb,1.23E+11\n'],
  [/^2: the key "1.23E\+11" .* rounded/, 'key,count\n1.23E+11,5\n'],
  [/^2: .*"1.200" may have decimals or thousands.*decimal=comma/, 'key,count\na,1.200\nb,7\n'],
  [/^2: .*"1.000" may have decimals/, 'key;count\na;1.000\nb;7.000\n'],
  [/^1: .*"1,200" may have decimals/, 'a\t1,200\n'],
  [/^2: .*"1.250" is not a whole number/, 'a,1.00\nb,1.250\n'],
  [/^2: .*"2,00" does not fit/, 'key;count\nb;2,00\n', { decimal: 'point' }],
  [/^1: .*64 bits/, 'a,9223372036854775808\n'],
  [/^1: .*"N\/A" is not a number/, 'a,N/A\nb,5\n'],
  [/^2: .*"many" is not a number/, 'Kunde,Anzahl\na,many\nb,5\n'],
  [/^1: the amount of "a" is missing/, 'a,\nb,5\n'],
  [/^1: the amount of "a" is missing/, 'a\nb,5\nc,6\n'],
  [/^2: the key is empty/, 'a,1\n,5\nb,2\n'],
  [/^2: "200" is in column 3/, 'key,count\na,1,200\nb,5\n'],
  [
    /^3: "5" is in column 4/,
    'n,key,count\n1,a,2\n2,b,1,5\n',
    { keyColumn: 'key', amountColumn: 'count' },
  ],
  [/^1: .*3 columns.*"keyColumn".* 1 "day", 2 "key", 3 "n"/, 'day,key,n\nMonday,a,1\n'],
  [/^1: there is no column "name"/, 'key,count\na,1\n', { keyColumn: 'name' }],
  [/^1: several columns/, 'key,n,n\na,1,2\n', { keyColumn: 'key', amountColumn: 'n' }],
  [/^1: .*a column each/, 'a,1\n', { keyColumn: '1', amountColumn: '1' }],
  [/^1: .*by a comma or by a semicolon/, 'a;1,200\nb;3,400\n'],
  [/^1: .*may be a header or a count/, 'customer,2026\na,5\n'],
  [/^3: .*totals row, but the rows above add up to 3.*'Total/, 'a,1\nb,2\nTotal,4\n'],
  [/^3: .*totals row, but more rows follow/, 'a,1\nb,2\nTotal,3\nc,1\n'],
  [/^2: .*totals row/, 'a,1\nSubtotal,1\nc,1\n'],
  [/^5: a quote opens a cell/, 'key,count\r\n"a\r\nb",1\r\n\r\n"c,2\r\nd,3\r\n'],
  [/^2: a quote is not closed/, 'key,count\n"a,1\nb,2\n"c",3\n'],
])('names the line and the cause: %s', (fault, text, choices) => {
  expect(read(text, choices).faults[0]).toMatch(fault);
});

test.each([
  ['home\nabout\nhome\n', ['home', 'about', 'home'], []],
  ['page\nhome\npage\n', ['page', 'home', 'page'], []],
  ['key\nhome\n"a,b"\n', ['home', 'a,b'], [/line 1, "key", is taken for a header/]],
  ['Our pages\n\nurl\n/a\n', ['/a'], [/line 3, "url"/, /title/]],
  ['Kunde\n17\n="007"\n', ['17', '007'], [/header/]],
  ['Kunde\nacme\nTotal\n', ['Kunde', 'acme', 'Total'], [/"Kunde", is counted.*header=true/]],
  ['', [], []],
])('one column is keys: %j', (text, keys, warnings) => {
  expect(read(text)).toMatchObject({
    counts: keys.map((key) => [key, 1n]),
    faults: [],
    warnings: warnings.map((pattern) => expect.stringMatching(pattern)),
  });
});

test('without a column of amounts each row counts 1', () => {
  const counts = [['a', 1n]];
  const warnings = [expect.stringContaining('amountColumn=3')];
  expect(read('day,key,count\n1,a,5\n', { keyColumn: 'key' })).toMatchObject({ counts, warnings });
  expect(read('key,count\na,5\n', { amountColumn: 'none' })).toMatchObject({ counts });
});

test('a first column named like an amount stays the key if the second has numbers', () => {
  expect(read('value,frequency\n404,5\n').counts).toEqual([['404', 5n]]);
});

test('a totals row under an unknown label is counted, with a warning', () => {
  const { good, warnings } = read('a,1\nb,2\nAll of March,3\n');
  expect([good.length, warnings]).toEqual([3, [expect.stringMatching(/^line 3 is counted/)]]);
});

test('a key named total is counted where it is no totals row', () => {
  expect(read("a,1\ntotal,1\n'Total,2\n").counts.map(([key]) => key)).toEqual([
    'a',
    'total',
    'Total',
  ]);
});

test.each([Infinity, 16_384, 4099])('goes on after bad rows, in slices of %d bytes', (size) => {
  const block = `${'a,1\r\n'.repeat(1000)}"b\r\nc",2\r\n\r\n"d"e,1\r\n`;
  const text = `${block.repeat(30)}${'x'.repeat(300_000)},1\r\n"open,1\r\n${'a,1\r\n'.repeat(40_000)}z,1`;
  const { good, faults } = read(text, {}, size);
  const lines = [...Array(30).keys()].map((at) => 1004 * (at + 1));
  expect(faults.map((fault) => parseInt(fault))).toEqual([...lines, 30_121, 30_122]);
  expect(good).toHaveLength(30 * 1001 + 40_001);
  expect(good.at(-1)).toEqual({ key: 'z', by: 1n, line: 70_123, nextLine: 70_124 });
});

test('what we write holds no formula, and is read back as the same keys', () => {
  const random = createRandom(1);
  const parts = [
    ...`=+-@'",;| \t\r\n\ufeff\u00a0＝a7é`,
    'Total',
    'key',
    'value',
    '1E+11',
    'sep=',
    '---',
    '(1 row)',
  ];
  for (let round = 0; round < 1500; round++) {
    const counts = Array.from({ length: 1 + (round % 4) }, (_, at) => [
      Array.from({ length: 1 + random.below(4) }, () => random.pick(parts)).join(''),
      BigInt(at - 1),
    ]);
    const rows = counts.map(csvRow);
    for (const row of rows) expect(row).not.toMatch(/^"?(\s*[=+\-@＝]|[\t\r])/);
    const text = `key,value\n${rows.join('')}`;
    expect(read(text), text).toMatchObject({ counts, faults: [], warnings: [] });
  }
});

const DAYS = [
  ['Mon', 5n],
  ['Tue', 7n],
];
const COMMENTS = '# ----------\n# All users\n# Dates, 2024\n#Property: a, b; c\n#\n# ----------\n';
const NOTES = '# ---\n# a, b, c\n#note\n#\n# Dates: 2024\n# ---\n';
const WIDE = { keyColumn: 'Day', amountColumn: 'Views' };

test.each([
  [2, 'Day,Views\nTotal,12\nMon,5\nTue,7\n'],
  [2, 'Day,Views\nTotal,500\nMon,5\nTue,7\n'],
  [1, 'Summe;12\nMon;5\nTue;7\n'],
  [2, 'Day,Views\n,12\nMon,5\nTue,7\n'],
  [2, 'Day,Users\n,12,Grand total\nMon,5\nTue,7\n'],
  [9, `${COMMENTS}\nDay,Users\n,12,Grand total\nMon,5\nTue,7\n`],
  [8, `${COMMENTS}Day;Users\n;12;Grand total\nMon;5\nTue;7\n`],
  [2, 'Day,Views,Likes\n,12,3,Grand total\nMon,5,1\nTue,7,2\n', WIDE],
  [2, 'Day,Views\nTotal,5\nMon,5\nTotal,7\nTue,7\n'],
  [3, 'Mon,5\nTue,7\nTotal,13\n'],
])('line %d may be a total, and the advice leaves it out: %j', (line, text, choices) => {
  const { faults, counts } = read(text, choices);
  expect(faults[0]).toMatch(new RegExp(`^${line}: .*totals row.*leave it out with totals=true`));
  expect(counts).toEqual(DAYS);
  expect(read(text, { ...choices, totals: true })).toMatchObject({ counts: DAYS, faults: [] });
});

test.each([
  `${NOTES}Mon,5\nTue,7\n`,
  `Mon;5\nTue;7\n${NOTES}`,
  `Day,Users\nMon,5\n${NOTES}Tue,7\n`,
])('a comment that is not above a header is a bad line, and the rest is read: %j', (text) => {
  const { counts, faults } = read(text);
  expect(counts).toEqual(DAYS);
  expect(faults).toEqual(Array(6).fill(expect.stringContaining('starts with #')));
});

test('a # may start a key or a header', () => {
  const counts = [
    ['#fff', 5n],
    ['# 2', 7n],
  ];
  for (const header of ['', '# key,count\n', '#,Users\n', 'Colour,Users\n']) {
    expect(read(`${header}#fff,5\n# 2,7\n`)).toMatchObject({ counts, faults: [] });
  }
  expect(read('#a\n#b\n#c\nd;e\n').good).toHaveLength(4);
  expect(read('# key,count\na,many\nb,1\n').faults).toEqual([expect.stringMatching(/^2: /)]);
});

test.each(['', 'Seite,Anzahl\n'])('one row is too little to tell a total by: %j', (header) => {
  const text = `${header}home,2\nSumme,2\n`;
  expect(read(text).faults).toEqual([expect.stringMatching(/too few to tell.*totals=false/)]);
  expect(read(text, { totals: true }).counts).toEqual([['home', 2n]]);
});

test.each(['home,2\nSumme,2', 'Total,3\na,1\nb,2', 'a,1\nb,2\nSubtotal,3\nTotal,6'])(
  'totals=false counts every row: %j',
  (text) => {
    const counts = text.split('\n').map((row) => [row.split(',')[0], BigInt(row.split(',')[1])]);
    expect(read(text, { totals: false })).toMatchObject({ counts, faults: [], warnings: [] });
  },
);

test.each([
  [/^line 1 is counted.*rows below/, 'Service total,12\nMon,5\nTue,7\n'],
  [/^line 2 is counted.*totals=true/, 'Mon,5\nTotal,12\nTue,7\n'],
])('a row that is counted and may be a total gets a warning: %s', (warning, text) => {
  expect(read(text)).toMatchObject({ faults: [], warnings: [expect.stringMatching(warning)] });
});

test('totals=true says what it left out, and does not drop a table that has no keys', () => {
  expect(read('Total,3\na,1\nb,2\n', { totals: true }).warnings).toEqual([
    'rows left out as totals: 1',
  ]);
  const { faults } = read('key,count\n,1\n,2\n,4\n', {
    keyColumn: 'key',
    amountColumn: 'count',
    totals: true,
  });
  expect(faults).toEqual([expect.stringMatching(/^3: the key is empty/)]);
});
