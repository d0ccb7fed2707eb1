import { expect, test } from 'vitest';
import { parseByteSize, parseDuration } from '../../src/text/units.js';

test.each([
  ['250ms', 250],
  ['1.5s', 1500],
  ['1.1s', 1100],
  ['5m', 300_000],
  ['2h', 7_200_000],
  ['7d', 604_800_000],
  ['30', 30_000],
  ['0', 0],
  ['0.0001', 1],
])('the duration %s is %d ms', (text, ms) => expect(parseDuration(text)).toBe(ms));

test.each(['', 's', '-1', '1e3', '5M', '5 m', '1w', '1,5s', '1h30m', '99999999999999999999d'])(
  '%j is no duration',
  (text) => expect(parseDuration(text)).toBeUndefined(),
);

test.each([
  ['512', 512],
  ['512b', 512],
  ['64kb', 65_536],
  ['256Mi', 2 ** 28],
  ['8 GB', 2 ** 33],
  ['1.5g', 1.5 * 2 ** 30],
])('the size %s is %d bytes', (text, bytes) => expect(parseByteSize(text)).toBe(bytes));

test.each(['', 'mb', '-1mb', '1.5', '1e3', '1xb', '1ib', '99999999999tb'])(
  '%j is no size',
  (text) => expect(parseByteSize(text)).toBeUndefined(),
);
