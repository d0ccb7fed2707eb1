import { auditHeap, type HeapAudit } from '../../memory/audit.js';
import type { SharedState } from './state/shared-state.js';

/** Checks the heap against everything that the store can reach. No other thread may be at work. */
export function auditStore({ heap, spaces }: SharedState): HeapAudit {
  const blocks = heap.pinned(() =>
    spaces.flatMap(({ map, index }) => [...map.blocks(), ...(index?.blocks() ?? [])]),
  );
  return auditHeap(heap, blocks);
}
