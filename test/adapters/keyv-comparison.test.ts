/**
 * The store for Keyv beside Keyv's own memory store, on the same calls. This file is in the quick set,
 * which CI also runs on the releases of Node that Keyv 6 asks for.
 */
import Keyv5 from 'keyv';
import Keyv6 from 'keyv6';
import { describe, expect, test, vi } from 'vitest';
import { storedKey } from '../../src/adapters/keys.js';
import { KeyvTallycache } from '../../src/adapters/keyv.js';
import { collect } from '../client/support.js';
import { openClient, shareClock } from './support.js';

const LONG = 'k'.repeat(2000);
const reverse = async (text) => [...text].reverse().join('');
const pairsOf = async (keyv) =>
  (await collect(keyv.iterator())).sort(([a], [b]) => (a < b ? -1 : 1));

const COMMON = {
  defaults: {},
  namespace: { namespace: 'users' },
  'an odd namespace': { namespace: 'a b/é' },
  ttl: { ttl: 5000 },
  stats: { stats: true },
  compression: { compression: { compress: reverse, decompress: reverse } },
};

const VERSIONS = [
  {
    version: 5,
    Keyv: Keyv5,
    options: {
      ...COMMON,
      useKeyPrefix: { useKeyPrefix: false },
      serialize: { serialize: JSON.stringify, deserialize: JSON.parse },
      errors: { throwOnErrors: true, emitErrors: false },
    },
  },
  {
    version: 6,
    Keyv: Keyv6,
    options: {
      ...COMMON,
      serialization: { serialization: JSON },
      'no serialization': { serialization: false },
      encryption: { encryption: { encrypt: reverse, decrypt: reverse } },
      sanitize: { namespace: 'a;b', sanitize: { keys: true, namespace: true } },
      checkExpired: { namespace: 'users', checkExpired: false },
    },
  },
];

const CALLS = [
  (keyv) => keyv.set('a', 'one'),
  (keyv) => keyv.set('brief', 'two', 1000),
  (keyv) => keyv.setMany(['b', 'c::d', 'e;f', LONG].map((key) => ({ key, value: key, ttl: 9000 }))),
  (keyv) => keyv.get('a'),
  (keyv) => keyv.getRaw('brief'),
  (keyv) => keyv.getMany(['c::d', 'none', LONG]),
  (keyv) => keyv.getManyRaw(['b', 'none']),
  (keyv) => keyv.hasMany(['a', 'none']),
  pairsOf,
  (keyv) => keyv.deleteMany(['b', 'none']),
  (keyv) => keyv.deleteMany(['e;f']),
  (keyv) => keyv.delete('none'),
  2000,
  (keyv) => keyv.has('brief'),
  (keyv) => keyv.get('brief'),
  4000,
  (keyv) => keyv.get('a'),
  pairsOf,
  (keyv) => keyv.clear(),
  (keyv) => keyv.getMany(['a', 'c::d', LONG]),
  pairsOf,
  ({ stats }) => [stats.hits, stats.misses, stats.sets],
  (keyv) => keyv.disconnect(),
];

describe.each(VERSIONS)('Keyv $version', ({ Keyv, options }) => {
  test.for(Object.keys(options))('answers as with its memory store: %s', async (name) => {
    const { client, clock } = await openClient();
    const advance = shareClock(clock);
    const memory = new Keyv(options[name]);
    const ours = new Keyv({ ...options[name], store: new KeyvTallycache({ client }) });
    for (const call of CALLS) {
      if (typeof call === 'number') advance(call);
      else expect(await call(ours), String(call)).toEqual(await call(memory));
    }
  });

  test('namespaces are apart, also from none, and shared between processes', async () => {
    const { connect } = await openClient();
    const namespaces = ['a', 'a::b', 'ab', undefined];
    const open = (namespace) => new Keyv(new KeyvTallycache({ client: connect() }), { namespace });
    const [here, there] = [namespaces.map(open), namespaces.map(open)];
    await Promise.all(here.map((keyv, value) => keyv.set('b::k', value)));
    expect(await Promise.all(there.map(async (keyv) => (await pairsOf(keyv)).length))).toEqual([
      1, 1, 1, 1,
    ]);
    await Promise.all([there[0].clear(), there[3].clear()]);
    expect(await Promise.all(here.map((keyv) => keyv.get('b::k')))).toEqual([
      undefined,
      1,
      2,
      undefined,
    ]);
  });

  test.for([
    ['a', 'b'],
    [undefined, 'b'],
    ['a', undefined],
  ])('one store for namespaces %s and %s refuses to clear', async ([first, second]) => {
    const store = new KeyvTallycache(await openClient());
    const keyv = new Keyv({ store, namespace: first });
    await keyv.set('k', 'kept');
    const clearOther = async () =>
      new Keyv({ store, namespace: second, throwOnErrors: true }).clear();
    await expect(clearOther()).rejects.toThrow('give each Keyv a new one');
    expect(await keyv.get('k')).toBe('kept');
  });

  test('a Keyv may change its namespace, and share its store within that', async () => {
    const store = new KeyvTallycache(await openClient()).on('error', () => {});
    const keyv = new Keyv({ store });
    keyv.namespace = 'later';
    await keyv.set('k', 1);
    const twin = new Keyv({ store, namespace: 'later' });
    expect(await twin.get('k')).toBe(1);
    await twin.clear();
    expect(await keyv.get('k')).toBeUndefined();
  });
});

test('in Keyv 5, one store keeps the keys of two namespaces apart, or refuses them', async () => {
  const { client } = await openClient();
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const store = new KeyvTallycache({ client });
  const [a, b] = ['a', 'b'].map((namespace) => new Keyv5({ store, namespace }));
  expect(warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('give each Keyv a new one'));
  await client.cache.set('keyv:b:a:k', '{"value":"of release 0.2"}');
  expect(await a.get('k')).toBe('of release 0.2');
  await Promise.all([a.set('k', 1), b.set('k', 2)]);
  await new Keyv5(new KeyvTallycache({ client }), { namespace: 'a' }).clear();
  expect([await a.get('k'), await b.get('k')]).toEqual([undefined, 2]);
  const bare = new Keyv5({ store, namespace: 'c', useKeyPrefix: false, throwOnErrors: true });
  await expect(bare.set('k', 3)).rejects.toThrow('give each Keyv a new one');
  warn.mockRestore();
});

test('what release 0.2 stored through Keyv 5 is read', async () => {
  const { client } = await openClient();
  await client.cache.set('keyv:users:users:k', '{"value":1}');
  expect(await new Keyv5(new KeyvTallycache({ client }), { namespace: 'users' }).get('k')).toBe(1);
});

test('what release 0.2 stored through Keyv 6 is read, replaced, deleted and cleared', async () => {
  const { client } = await openClient();
  const value = '{"value":1}';
  for (const key of ['users::a', 'users::b', 'users::c', 'other::a'])
    await client.cache.set(`keyv::${key}`, value);
  await client.cache.set(storedKey('keyv::', `users::${LONG}`), [`users::${LONG}`, value]);
  const keyv = new Keyv6(new KeyvTallycache({ client }), { namespace: 'users' });
  expect(await keyv.getMany(['a', LONG])).toEqual([1, 1]);
  await keyv.set('a', 2);
  expect(await keyv.delete('b')).toBe(true);
  expect(await pairsOf(keyv)).toEqual([
    ['a', 2],
    ['c', 1],
    [LONG, 1],
  ]);
  await keyv.clear();
  expect(await collect(client.cache.list())).toMatchObject([{ key: 'keyv::other::a' }]);
});
