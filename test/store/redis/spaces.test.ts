import { expect, test } from 'vitest';
import { SPACES } from '../../../src/spaces/index.js';
import { KeySpaces } from '../../../src/store/key-spaces.js';
import { Fields } from '../../../src/store/redis/fields.js';
import { RedisSpaces } from '../../../src/store/redis/spaces.js';

function withCache(changes) {
  const { cache } = SPACES.modules;
  const changed = { ...cache, redis: { ...cache.redis, ...changes } };
  return new RedisSpaces(new KeySpaces({ ...SPACES.modules, cache: changed }));
}

test.each(['c', 's', 'ee', '*'])('a key space cannot have the letter %s', (letter) => {
  expect(() => withCache({ letter })).toThrow(`needs a free letter in place of "${letter}"`);
});

test('two key spaces give one outcome different fields only under different tags', () => {
  const codec = { read: (fields) => ({ size: fields.number() }), write: null };
  expect(() => withCache({ outcomes: { counter: codec } })).toThrow('needs a tag of its own');
  const { codecs } = withCache({ outcomes: { counter: { ...codec, tag: 'sized' } } });
  expect(new Fields(['sized', 3, 'counter', '7', -1], codecs).results()).toEqual([
    { outcome: 'counter', size: 3 },
    { outcome: 'counter', value: 7n, ttlMs: null },
  ]);
});

test('an outcome that no key space declares is an error, and a failure is not', () => {
  const { codecs } = new RedisSpaces(SPACES);
  expect(new Fields(['out_of_memory'], codecs).result()).toEqual({ outcome: 'out_of_memory' });
  expect(() => new Fields(['other'], codecs).result()).toThrow('no key space declares');
});
