import { expect, test } from 'vitest';
import { JsonNumber, JsonObject, parseJson } from '../../src/text/json.js';

function plain(value) {
  if (value instanceof JsonNumber) return Number(value.text);
  if (value instanceof JsonObject) {
    return Object.fromEntries(value.values.map((it, at) => [value.names[at], plain(it)]));
  }
  return Array.isArray(value) ? value.map(plain) : value;
}

function attempt(parse) {
  try {
    return parse();
  } catch (error) {
    return error.name;
  }
}

test('agrees with JSON.parse on every one-character edit of a document', () => {
  const document = String.raw` {"key":[-0.5e+3,10,true,false,null,{},[]], "q\"\u00e9\n":"é\\"}`;
  for (let at = 0; at <= document.length; at++) {
    for (const inserted of ['', ...'{}[]",:\\01-+.eEu \t\n\0\u00a0x']) {
      for (const removed of [0, 1, document.length]) {
        const text = document.slice(0, at) + inserted + document.slice(at + removed);
        const ours = attempt(() => plain(parseJson(text, 100)));
        expect(ours, text).toEqual(attempt(() => JSON.parse(text)));
      }
    }
  }
});

test('keeps every digit', () => {
  expect(parseJson('9223372036854775807', 1).text).toBe('9223372036854775807');
});

test('refuses a repeated field, however it is spelled', () => {
  expect(() => parseJson('{"a":1,"\\u0061":1}', 9)).toThrow(/"a" is given twice/);
});

test('keeps the fields of objects apart, however they share or nest names', () => {
  const wide = Object.fromEntries([...'abcdefghijk'].map((name) => [name, name.repeat(40)]));
  const objects = [{}, { a: 1 }, { a: 2, b: 3 }, { b: 4, a: 5 }, { a: { a: 6, c: 7 }, b: 8 }, wide];
  for (const first of objects) {
    for (const second of objects) {
      const text = JSON.stringify([first, second, first]);
      expect(JSON.stringify(plain(parseJson(text, 100)))).toBe(text);
    }
  }
});

test('bounds depth and size', () => {
  expect(() => parseJson('['.repeat(100_000), Infinity)).toThrow(/nested/);
  expect(parseJson('[1,2]', 3)).toHaveLength(2);
  expect(() => parseJson('[1,2,3]', 3)).toThrow(RangeError);
});

test('reads a name that only resembles the one before it', () => {
  const names = [
    'a',
    'ab',
    '',
    'a"',
    String.raw`a\"`,
    String.raw`a\\`,
    'a\\',
    '\\n',
    '\n',
    'a":1,"b',
  ];
  for (const first of names) {
    for (const second of names) {
      const text = `[{"${first}":1},{"${second}":2}]`;
      const ours = attempt(() => plain(parseJson(text, 100)));
      expect(ours, text).toEqual(attempt(() => JSON.parse(text)));
    }
  }
  expect(() => parseJson('[{"b":1,"a":1},{"a":1,"a":2}]', 9)).toThrow(/"a" is given twice/);
});
