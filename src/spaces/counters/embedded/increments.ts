import type { MemoryPressure } from '../../../store/embedded/eviction/memory-pressure.js';
import type { BulkIncrement } from '../../../store/operations.js';
import type { Stopped } from '../../../store/store.js';
import type { Edit } from '../../../trie/edit.js';
import type { Hasher } from '../../../trie/hash.js';
import { Key } from '../../../trie/key.js';
import { prefetch, PREFETCH_GROUP } from '../../../trie/prefetch.js';
import type { IncrementRefused } from '../operations.js';
import type { Counters } from './counters.js';

/** The short cut for very many plain increments, such as counted lines. */
export class Increments {
  private readonly counters: Counters;
  private readonly pressure: MemoryPressure;
  private readonly keys: readonly Key[];

  constructor(hasher: Hasher, counters: Counters, pressure: MemoryPressure) {
    this.counters = counters;
    this.pressure = pressure;
    this.keys = Array.from({ length: PREFETCH_GROUP }, () => new Key(hasher));
  }

  /** A whole group shares one pin. */
  apply(increments: readonly BulkIncrement[]): Stopped {
    const { keys, pressure, counters } = this;
    const { map } = counters.space;
    let applied = 0;
    const decide = (edit: Edit): IncrementRefused | undefined =>
      counters.add(increments[applied].by, edit);
    // Run again after making room, it goes on from `applied`, so no increment applies twice.
    const applyGroup = (): IncrementRefused | undefined => {
      const count = Math.min(PREFETCH_GROUP, increments.length - applied);
      for (let i = 0; i < count; i++) {
        const { bytes, keyStart, keyEnd } = increments[applied + i];
        keys[i].setBytes(bytes, keyStart, keyEnd);
      }
      prefetch(map.trie, keys, count);
      for (let i = 0; i < count; i++, applied++) {
        const refusal = map.update(keys[i], decide);
        if (refusal !== undefined) return refusal;
      }
      return undefined;
    };
    while (applied < increments.length) {
      const cause = pressure.run(applyGroup);
      if (cause !== undefined) return { applied, cause };
    }
    return { applied };
  }
}
