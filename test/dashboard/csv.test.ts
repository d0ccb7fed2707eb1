import { parse } from 'csv-parse/sync';
import { expect, test } from 'vitest';
import { toCsv } from '../../src/dashboard/sums/csv.js';

const csvOf = (label) =>
  toCsv({ names: [label], groups: [{ labels: [label], prefix: '', count: 1, sum: -5n }] });

test.each(['=1+1', '+1', '-1+2', '@SUM(A1)', '\t=1', '\r=1', '  =1', '\n=1', '＝1', '"=1', '\tx'])(
  'the label %j is no formula, though a negative sum stays a number',
  (label) => {
    const [header, row] = parse(csvOf(label), { bom: true });
    expect([header[0][0], row[0][0], row[2]]).toEqual(["'", "'", '-5']);
    expect(row[0].replaceAll("'", '')).toBe(label);
  },
);

test('no piece is a formula where a spreadsheet splits at semicolons, tabs or line breaks', () => {
  const pieces = csvOf('a;=1\t+2\n@3;"-4').split(/[;\t\r\n]/);
  expect(pieces.filter((piece) => /^"*[=+\-@]/.test(piece))).toEqual([]);
});

test.each(['2030-01-02', 'a,"b"\r\nc', 'é😀', 'ann@example.com'])('%j is unchanged', (label) => {
  expect(parse(csvOf(label), { bom: true })[1]).toEqual([label, '1', '-5']);
});
