import { expect, test } from 'vitest';
import { expectSound, openEmbedded } from '../../support/embedded.js';

const counter = (n) => ({ kind: 'counter', key: `key:${n}`, value: 1n, expiresAtMs: null });

test('a load fits what filled the heap under another hash seed, and leaves room to count', async () => {
  const items = Array.from({ length: 150_000 }, (_, n) => counter(n));
  const { applied, failure } = openEmbedded().store.restore(items);
  expect(failure).toEqual({ outcome: 'out_of_memory' });

  // The extra hundredth stands for the unluckiest seed.
  const saved = items.slice(0, Math.ceil(applied * 1.01));
  const { host, store } = openEmbedded();
  expect(await host.whileLoading(async () => store.restore(saved))).toEqual({
    applied: saved.length,
  });

  const increment = (key) => store.execute({ op: 'counter.increment', key, by: 1n });
  expect(increment('new')).toEqual({ outcome: 'out_of_memory' });
  expect(saved.filter(({ key }) => increment(key).value !== 2n)).toEqual([]);
  expectSound(store);
});
