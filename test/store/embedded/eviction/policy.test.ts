import { expect, test } from 'vitest';
import { replayOnLru, replayOnStore } from '../../../../load/bench/hit-ratio-replay.js';
import { WORKLOADS } from '../../../../load/bench/hit-ratio-traces.js';
import { expectSound, HEAP_BYTES, KB, openCache } from './support.js';

test.each([
  { hotBytes: 100, scanBytes: 0, memoryBytes: 1.9 * HEAP_BYTES },
  { hotBytes: 100, scanBytes: 100, memoryBytes: HEAP_BYTES },
  { hotBytes: 100, scanBytes: 100 * KB, memoryBytes: HEAP_BYTES },
  { hotBytes: 100, scanBytes: 1000 * KB, memoryBytes: HEAP_BYTES },
  { hotBytes: 10 * KB, scanBytes: 100, memoryBytes: HEAP_BYTES },
  { hotBytes: 10 * KB, scanBytes: 100 * KB, memoryBytes: HEAP_BYTES },
])('hot values of $hotBytes B survive a scan of $scanBytes B', (sizes) => {
  const { hotBytes, scanBytes } = sizes;
  const memoryBytes = Math.round(sizes.memoryBytes);
  const cache = openCache({ memoryBytes });
  const hot = Math.floor((1000 * KB) / (hotBytes + 50));
  cache.fill('hot', hot, hotBytes);
  for (let round = 0; round < 2; round++) expect(cache.countPresent('hot', hot)).toBe(hot);
  cache.fill('scan', Math.ceil((2 * memoryBytes) / (scanBytes + 60)), scanBytes);
  expect(cache.countPresent('hot', hot) / hot).toBeGreaterThan(0.9);
  expectSound(cache.store);
});

test.each([1, 2])('most of a loop that is too large stays (seed %i)', (seed) => {
  const trace = WORKLOADS.loop(400);
  expect(replayOnLru(trace, 400)).toBe(0);
  expect(replayOnStore(trace, 400, seed)).toBeGreaterThan(0.5);
});

test.each([1, 2])('a Zipf with scans hits more often than under LRU (seed %i)', (seed) => {
  const trace = WORKLOADS['zipf-scans'](400);
  expect(replayOnStore(trace, 400, seed)).toBeGreaterThan(replayOnLru(trace, 400) + 0.04);
});
