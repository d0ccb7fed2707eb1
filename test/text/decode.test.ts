import { describe, expect, test } from 'vitest';
import { decodeText } from '../../src/text/decode.js';

const utf16le = (text) => Buffer.from(text, 'utf16le');
const utf16be = (text) => utf16le(text).swap16();

describe.each([
  ['UTF-8', (text) => Buffer.from(text)],
  ['UTF-16LE', utf16le],
  ['UTF-16BE', utf16be],
])('%s', (_name, encode) => {
  test.each([
    ['ASCII', 'one'],
    ['accents', 'café\r\nnaïve\n'],
    ['Japanese', '一日本語\n東京一\n'],
    ['characters that straddle slices', 'a😀é\n'.repeat(20_000)],
  ])('reads %s with and without a byte-order mark', (_kind, text) => {
    expect(decodeText(encode(text))).toBe(text);
    expect(decodeText(encode(`\ufeff${text}`))).toBe(text);
  });

  test('a byte-order mark beats the declared charset', () => {
    expect(decodeText(encode('\ufeffé'), 'windows-1252')).toBe('é');
  });
});

test('reads no bytes as no text', () => expect(decodeText(new Uint8Array())).toBe(''));

test('follows a declared charset', () => {
  expect(decodeText(Uint8Array.of(0x80, 0xe9), 'windows-1252')).toBe('€é');
  expect(decodeText(Uint8Array.of(0x93, 0xfa), 'Shift_JIS')).toBe('日');
});

test.each([
  [/line 3 is not valid UTF-8/, Buffer.from('a\r\nb\rcaf\xe9\nd', 'latin1')],
  [/line 30001 is not valid UTF-8/, Buffer.from(`${'a\r\n'.repeat(30_000)}\xff`, 'latin1')],
  [/line 2 is not valid UTF-8/, Buffer.from('a\n€').subarray(0, -1)],
  [/line 2 is not valid UTF-16LE/, utf16le('\ufeffa\nbc').subarray(0, -1)],
  [/line 2 holds a NUL/, Buffer.from('first\nsec\0ond')],
  [/UTF-32/, Uint8Array.of(0xff, 0xfe, 0, 0, 0x61, 0, 0, 0)],
])('names the fault: %s', (message, bytes) => expect(() => decodeText(bytes)).toThrow(message));

test('names a charset that it does not know', () => {
  expect(() => decodeText(Buffer.from('a'), 'klingon')).toThrow(/"klingon" is not known/);
});
