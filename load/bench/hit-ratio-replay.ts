import { LRUCache } from 'lru-cache';
import { joinEmbeddedStore } from '../../src/spaces/embedded.js';
import { MAX_MEMORY_BYTES, MIN_MEMORY_BYTES } from '../../src/store/bounds.js';
import { createHandle } from '../../src/store/embedded/state/shared-state.js';

/** Room for the longest key and for full-sized policy tables, so that only the count binds. */
const HEAP_BYTES_PER_ENTRY = 8192;
const VALUE = new Uint8Array(8);

/** The share of `trace` that hits when every miss inserts. The hash seed is random unless given. */
export function replayOnStore(trace: readonly string[], entries: number, seed?: number): number {
  const wantedBytes = Math.max(MIN_MEMORY_BYTES, entries * HEAP_BYTES_PER_ENTRY);
  const memoryBytes = Math.min(MAX_MEMORY_BYTES, wantedBytes);
  const hashSeed = seed === undefined ? undefined : ([seed, seed] as const);
  const handle = createHandle({ memoryBytes, maxEntries: entries, workers: 1, hashSeed });
  const store = joinEmbeddedStore(handle);
  for (const key of trace) {
    if (store.execute({ op: 'cache.get', key }).outcome === 'entry') continue;
    const { outcome } = store.execute({ op: 'cache.put', key, value: VALUE });
    if (outcome !== 'stored') throw new Error(`the store refused a write: ${outcome}`);
  }
  const stats = store.stats();
  if (stats.entries > entries) throw new Error(`the store kept ${stats.entries} entries`);
  return stats.totals.hits / trace.length;
}

export function replayOnLru(trace: readonly string[], entries: number): number {
  const cache = new LRUCache<string, true>({ max: entries });
  let hits = 0;
  for (const key of trace) {
    if (cache.get(key)) hits++;
    else cache.set(key, true);
  }
  return hits / trace.length;
}
