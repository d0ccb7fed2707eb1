/** Puts the embedded engine together from the list of key spaces, and from the work that some do for it. */
import { EmbeddedStore } from '../store/embedded/embedded-store.js';
import { MemoryPressure } from '../store/embedded/eviction/memory-pressure.js';
import { EmbeddedHost } from '../store/embedded/host.js';
import { Transactor } from '../store/embedded/operations/transactor.js';
import { createHandle, type EmbeddedHandle } from '../store/embedded/state/shared-state.js';
import { type Overrides, SharedState } from '../store/embedded/state/shared-state.js';
import type { StoreOptions } from '../store/store.js';
import type { Cache } from './cache/embedded/cache.js';
import { CacheEvictor } from './cache/embedded/eviction/evictor.js';
import { cachingOf } from './cache/embedded/lease-watcher.js';
import { Collector } from './counters/embedded/collector.js';
import type { Counters } from './counters/embedded/counters.js';
import { Increments } from './counters/embedded/increments.js';
import { SPACES } from './index.js';
import { CrossingFeed } from './limits/embedded/crossing-feed.js';
import type { Limits } from './limits/embedded/limits.js';
import { OnceRunner } from './retries/embedded/once.js';

export function joinEmbeddedStore(handle: EmbeddedHandle, overrides?: Overrides): EmbeddedStore {
  const state = new SharedState(handle, SPACES, overrides);
  const cache = state.byName.cache.records as Cache;
  const pressure = new MemoryPressure(state, new CacheEvictor(state, cache));
  const increments = new Increments(state.hasher, countersOf(state), pressure);
  return new EmbeddedStore(state, pressure, {
    retries: new OnceRunner(state, new Transactor(state, pressure)),
    caching: cachingOf(state, cache, pressure),
    incrementMany: (given) => increments.apply(given),
  });
}

/** Its housekeeping is not started. */
export function joinEmbeddedHost(handle: EmbeddedHandle, overrides?: Overrides): EmbeddedHost {
  const store = joinEmbeddedStore(handle, overrides);
  const { state, pressure } = store;
  const increments = new Collector(state, countersOf(state), pressure);
  const limits = state.byName.limits.records as Limits;
  return new EmbeddedHost(handle, store, new CrossingFeed(state, limits, pressure, increments));
}

export function openEmbeddedHost(options: StoreOptions & Overrides): EmbeddedHost {
  const host = joinEmbeddedHost(createHandle(options), options);
  host.housekeeper.start();
  return host;
}

function countersOf(state: SharedState): Counters {
  return state.byName.counters.records as Counters;
}
