import { expect } from 'vitest';
import { joinEmbeddedStore } from '../../../../src/spaces/embedded.js';
import { auditStore } from '../../../../src/store/embedded/audit.js';
import { createHandle } from '../../../../src/store/embedded/state/shared-state.js';

export const KB = 1024;
export const HEAP_BYTES = 4 * KB * KB;
const ZEROS = new Uint8Array(2 * HEAP_BYTES);

/** A store with a fixed hash seed and a clock that moves only when told to. */
export function openCache(options = {}) {
  const clock = { ms: 1_000_000 };
  const now = () => clock.ms;
  const handle = createHandle({
    memoryBytes: HEAP_BYTES,
    workers: 1,
    now,
    ...options,
    hashSeed: [1, 2],
  });
  const store = joinEmbeddedStore(handle, { now });
  const outcome = (operation) => store.execute(operation).outcome;
  const put = (key, bytes, rest = {}) =>
    outcome({ op: 'cache.put', key, value: ZEROS.subarray(0, bytes), ...rest });
  const has = (key) => outcome({ op: 'cache.get', key }) === 'entry';
  return {
    store,
    handle,
    clock,
    outcome,
    put,
    has,
    increment: (key) => outcome({ op: 'counter.increment', key, by: 1n }),
    evictions: () => store.stats().totals.evictions,
    /** Writes the keys `prefix0` onwards, none of which may be refused. */
    fill(prefix, count, bytes, rest = {}) {
      const refused = keys(prefix, count).filter((key) => put(key, bytes, rest) !== 'stored');
      expect(refused).toEqual([]);
    },
    countPresent: (prefix, count) => keys(prefix, count).filter(has).length,
  };
}

export function keys(prefix, count) {
  return Array.from({ length: count }, (_, index) => `${prefix}${index}`);
}

export function expectSound({ state }) {
  const usedBytes = state.budget.usedBytes();
  expect(auditStore(state)).toEqual({ reachableBytes: usedBytes, leakedBytes: 0 });
}
