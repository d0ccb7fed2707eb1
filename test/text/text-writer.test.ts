import { expect, test } from 'vitest';
import { TextWriter } from '../../src/text/text-writer.js';
import { seeded } from '../support/seeded.js';

const POWERS = Array.from({ length: 18 }, (_, power) => 10 ** power);
const NUMBERS = [
  ...POWERS.flatMap((power) => [power - 1, power, -power]),
  ...[2 ** 31, 2 ** 32 - 1, 2 ** 53 - 3, 2 ** 53 - 1, 2 ** 53, -0, 0.5, Infinity, NaN],
];
const BIGINTS = [0n, 7n, -7n, 2n ** 53n - 1n, 2n ** 53n + 1n, 2n ** 63n - 1n, -(2n ** 63n)];
const TEXTS = [
  '',
  ',',
  'ab\x7f',
  'ab\x80',
  'é€😀',
  'x'.repeat(48),
  'x'.repeat(49),
  '€'.repeat(3000),
];

test(
  'it holds what a template literal would give, as it grows and is used again',
  seeded(({ below, pick }) => {
    const writer = new TextWriter();
    for (let round = 0; round < 200; round++) {
      writer.clear();
      let expected = '';
      for (let count = below(100); count > 0; count--) {
        const [method, values] = pick([
          ['number', NUMBERS],
          ['bigint', BIGINTS],
          ['text', TEXTS],
        ]);
        const value = pick(values);
        writer[method](value);
        expected += `${value}`;
      }
      expect(writer.toString()).toBe(expected);
      expect(Buffer.from(writer.words.buffer, 0, writer.byteLength).toString()).toBe(expected);
    }
  }),
);
