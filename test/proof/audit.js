import { auditStore } from '../../dist/store/embedded/audit.js';
import { holdsValue } from '../../dist/store/embedded/records/record.js';
import { blocksOf } from '../../dist/trie/walk.js';

/** Audits a store at rest, and says how far its statistics are from what it holds. */
export function auditAtRest(store) {
  const { heap, log } = store.state;
  const { counters, cache } = store.state.byName;
  const miscountOf = (space) => {
    const { map } = space;
    const records = blocksOf(map.trie).leaves.map((leaf) => map.currentOf(leaf));
    return Math.abs(space.size() - records.filter((at) => holdsValue(heap.words, at)).length);
  };
  const { leakedBytes, reachableBytes } = auditStore(store.state);
  const { memory, totals } = store.stats();
  return {
    leakedBytes,
    miscountedBytes: Math.abs(memory.usedBytes - reachableBytes),
    miscountedKeys: heap.pinned(() => miscountOf(counters) + miscountOf(cache)),
    hasUnloggedKeys: log?.control.hasKeys() ?? false,
    totals,
  };
}
