import { expect, test } from 'vitest';
import { readLines } from '../../../../../src/spaces/counters/http/bulk/lines.js';
import { incrementOf } from '../../../../../src/spaces/counters/operations.js';
import { seeded } from '../../../../support/seeded.js';

const KEYS = [
  ...['a', 'two words', ' a', 'a ', '.a', '...', 'é', '😀', 'ｆ', 'a\x01b', '\x0b', 'a\ufeff'],
  ...['k'.repeat(1024), '語'.repeat(341)],
];
const AMOUNTS = [
  ...['0', '7', '007', '+7', '-7', ' 7 ', '7\t', `${'\u3000'.repeat(1000)}7`],
  ...['999999999999999', '9007199254740993', '9223372036854775807'],
];
const BLANKS = ['', ' ', '\t', ' \t ', '\ufeff'];
const BAD_LINES = ['.', '..\t1', '\t1', 'a\t', 'a\t1/', 'a\t1:', 'a\t1\t2', 'é'.repeat(513)];

function randomLine(random) {
  if (random.oneIn(8)) return { text: random.pick(BLANKS) };
  const key = random.pick(KEYS);
  const mark = random.oneIn(8) ? '\ufeff' : '';
  if (random.oneIn(2)) return { text: mark + key, key, by: 1n };
  const amount = random.pick(AMOUNTS);
  return { text: `${mark}${key}\t${amount}`, key, by: BigInt(amount.trim()) };
}

/** Long enough for several slices, so that lines and breaks of every kind come to straddle two. */
function randomBody(random, badLine?) {
  const lines = Array.from({ length: 1 + random.below(400) }, () => randomLine(random));
  const badAt = random.below(lines.length);
  if (badLine !== undefined) lines[badAt] = { text: badLine };
  const lineBreak = random.pick(['\n', '\r\n', '\r']);
  const text = lines.map(({ text }) => text).join(lineBreak) + random.pick(['', lineBreak]);
  const body = Buffer.from(`\ufeff${text}`, random.pick(['utf8', 'utf16le']));
  return { body, lines, badAt };
}

const read = (body) =>
  [...readLines(body)]
    .flat()
    .map((increment) => [increment.line, incrementOf(increment).key, increment.by]);

test(
  'reads the keys and amounts that were written, on their own lines',
  seeded((random) => {
    for (let round = 0; round < 200; round++) {
      const { body, lines } = randomBody(random);
      expect(read(body)).toEqual(
        lines.flatMap(({ key, by }, at) => (key ? [[at + 1, key, by]] : [])),
      );
    }
  }),
);

test('hands on no view of a resizable body', () => {
  const body = Buffer.from(new ArrayBuffer(4, { maxByteLength: 8 }), 0, 4).fill('a\n');
  const increments = [...readLines(body)].flat();
  expect(increments.map((increment) => incrementOf(increment).key)).toEqual(['a', 'a']);
  expect(increments.map(({ bytes }) => bytes.buffer.resizable)).toEqual([false, false]);
});

test(
  'names the bad line among good ones',
  seeded((random) => {
    for (const badLine of [...BAD_LINES, 'k'.repeat(1025), '語'.repeat(20_000)]) {
      const { body, badAt } = randomBody(random, badLine);
      expect(() => read(body)).toThrow(`On line ${badAt + 1},`);
    }
  }),
);
