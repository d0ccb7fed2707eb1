import { expect } from 'vitest';
import { joinEmbeddedHost } from '../../src/spaces/embedded.js';
import { auditStore } from '../../src/store/embedded/audit.js';
import { createHandle } from '../../src/store/embedded/state/shared-state.js';
import { HASHERS } from './hashers.js';

/** A store whose time moves, and whose housekeeping runs, only in `clock.advance`. */
export function openEmbedded({
  hash = 'good',
  memoryBytes = 4 * 2 ** 20,
  workers = 1,
  ...options
} = {}) {
  let nowMs = 1_800_000_000_000;
  const overrides = { now: () => nowMs, hasher: HASHERS[hash] };
  const host = joinEmbeddedHost(
    createHandle({ memoryBytes, workers, ...options, ...overrides }),
    overrides,
  );
  const advance = (ms) => {
    nowMs += ms;
    host.housekeeper.runSlice(Infinity);
  };
  const { store } = host;
  return { host, store, clock: { now: overrides.now, advance }, close: () => expectSound(store) };
}

/** No block is lost or owned twice, and the statistics agree with the heap. */
export function expectSound(store) {
  const reachableBytes = store.stats().memory.usedBytes;
  expect(auditStore(store.state)).toMatchObject({ leakedBytes: 0, reachableBytes });
}
