import type { Key } from '../../../trie/key.js';
import type { KeyRing } from '../state/log/key-ring.js';

const EMPTY = -1;
const FIRST_CAPACITY = 256;

/** The keys of one cut, each once however often it was written. It holds their places in the rings. */
export class DistinctKeys {
  count = 0;
  private readonly rings: readonly KeyRing[];
  private ringOf = new Uint8Array(FIRST_CAPACITY);
  private positionOf = new Int32Array(FIRST_CAPACITY);
  /** Open addressing, at most half full. A slot holds the index of a key. */
  private slots = new Int32Array(2 * FIRST_CAPACITY).fill(EMPTY);
  private capacity = FIRST_CAPACITY;

  constructor(rings: readonly KeyRing[]) {
    this.rings = rings;
  }

  clear(): void {
    this.count = 0;
    // Back to a small part of the table, so that a small cut has little to clear.
    this.resize(FIRST_CAPACITY);
  }

  addAll(ringIndex: number, from: number, to: number): void {
    const ring = this.rings[ringIndex];
    for (let at = from; at !== to; at = ring.next(at)) {
      if (this.count === this.capacity) this.resize(4 * this.capacity);
      const slot = this.slotFor(ring, at);
      if (this.slots[slot] !== EMPTY) continue;
      this.slots[slot] = this.count;
      this.ringOf[this.count] = ringIndex;
      this.positionOf[this.count++] = at;
    }
  }

  spaceOf(index: number): number {
    return this.rings[this.ringOf[index]].spaceAt(this.positionOf[index]);
  }

  loadKey(index: number, into: Key): Key {
    return this.rings[this.ringOf[index]].loadKey(this.positionOf[index], into);
  }

  /** The slot that has this key, or else the empty one where it belongs. */
  private slotFor(ring: KeyRing, position: number): number {
    const mask = 2 * this.capacity - 1;
    const hash = ring.hashAt(position);
    for (let slot = hash & mask; ; slot = (slot + 1) & mask) {
      const index = this.slots[slot];
      if (index === EMPTY) return slot;
      const other = this.rings[this.ringOf[index]];
      const at = this.positionOf[index];
      if (other.hashAt(at) === hash && ring.hasSameKey(position, other, at)) return slot;
    }
  }

  private resize(capacity: number): void {
    if (capacity > this.ringOf.length) {
      const { ringOf, positionOf } = this;
      (this.ringOf = new Uint8Array(capacity)).set(ringOf);
      (this.positionOf = new Int32Array(capacity)).set(positionOf);
      this.slots = new Int32Array(2 * capacity);
    }
    this.capacity = capacity;
    this.slots.fill(EMPTY, 0, 2 * capacity);
    for (let index = 0; index < this.count; index++) {
      this.slots[this.slotFor(this.rings[this.ringOf[index]], this.positionOf[index])] = index;
    }
  }
}
