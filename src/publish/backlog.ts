import { randomUUID } from 'node:crypto';
import { type Batch, type Delta, mergeDeltas } from './batch.js';
import { isCrossing } from './crossings.js';

const MAX_HEALTHY_KEYS = 1_000_000;
/** Crossings have a bound of their own, so that they and the counters' keys never displace each other. */
export const MAX_CROSSINGS = 500_000;
const MAX_KEY_CHARACTERS = 128 * 2 ** 20;
const MAX_KEY_BYTES_PER_BATCH = 512 * 1024;
/** The overflow goes by the empty key, which no counter can have. */
const NO_OVERFLOW: Delta = ['', 0n];

/** The most keys that a backlog may hold. While its sink works, that is at least a million. */
export function maxKeysOf({ maxBacklog }: { maxBacklog: number }, isFailing: boolean): number {
  return isFailing ? maxBacklog : Math.max(maxBacklog, MAX_HEALTHY_KEYS);
}

/** One sink's deltas that are in no batch yet, merged by key, and its crossings in their order. */
export class Backlog {
  readonly #deltas = new Map<string, Delta>();
  #keyCharacters = 0;
  #crossings: Delta[] = [];
  #crossingCharacters = 0;
  #overflow = NO_OVERFLOW;
  #fromMs: number;

  constructor(nowMs: number) {
    this.#fromMs = nowMs;
  }

  get size(): number {
    return this.#deltas.size + this.#crossings.length;
  }

  /** False if there was no room for the key, and the delta went to the overflow. A crossing is then lost. */
  add(delta: Delta, maxKeys: number): boolean {
    if (isCrossing(delta)) return this.#addCrossing(delta);
    const [key] = delta;
    const earlier = this.#deltas.get(key);
    if (earlier === undefined) {
      if (this.#deltas.size >= maxKeys || this.#keyCharacters + key.length > MAX_KEY_CHARACTERS) {
        this.addOverflow(delta);
        return false;
      }
      this.#keyCharacters += key.length;
    }
    this.#deltas.set(key, earlier ? mergeDeltas(earlier, delta) : delta);
    return true;
  }

  addOverflow(delta: Delta): void {
    this.#overflow = mergeDeltas(this.#overflow, delta);
  }

  contents(): { deltas: Delta[]; overflow: Delta } {
    return { deltas: [...this.#deltas.values(), ...this.#crossings], overflow: this.#overflow };
  }

  /** Adds every counter's delta to the overflow, which keeps their sum and forgets their keys. Gives their number. */
  spill(): number {
    const { size } = this.#deltas;
    for (const delta of this.#deltas.values()) this.addOverflow(delta);
    this.#clearKeys();
    return size;
  }

  /** Gives their number. */
  dropCrossings(): number {
    const { length } = this.#crossings;
    this.#crossings = [];
    this.#crossingCharacters = 0;
    return length;
  }

  /**
   * Empties the backlog into batches. Their time window begins where the last one ended, and is at
   * least 1 ms long.
   */
  seal(nowMs: number, batchSize: number): Batch[] {
    const fromMs = this.#fromMs;
    const [, overflow, overflowCancelled] = this.#overflow;
    if (this.size === 0 && overflow === 0n && overflowCancelled === undefined) {
      this.#fromMs = Math.max(nowMs, fromMs);
      return [];
    }
    const toMs = Math.max(nowMs, fromMs + 1);
    const parts = split(this.contents().deltas, batchSize);
    this.#clearKeys();
    this.dropCrossings();
    this.#overflow = NO_OVERFLOW;
    this.#fromMs = toMs;
    return parts.map((deltas, index) => ({
      id: randomUUID(),
      fromMs,
      toMs,
      deltas,
      overflow: index === 0 ? overflow : 0n,
      overflowCancelled: index === 0 ? overflowCancelled : undefined,
    }));
  }

  #addCrossing(crossing: Delta): boolean {
    const characters = this.#crossingCharacters + crossing[0].length;
    if (this.#crossings.length >= MAX_CROSSINGS || characters > MAX_KEY_CHARACTERS) return false;
    this.#crossings.push(crossing);
    this.#crossingCharacters = characters;
    return true;
  }

  #clearKeys(): void {
    this.#deltas.clear();
    this.#keyCharacters = 0;
  }
}

function split(deltas: Iterable<Delta>, batchSize: number): Delta[][] {
  let part: Delta[] = [];
  const parts = [part];
  let partBytes = 0;
  for (const delta of deltas) {
    const bytes = Buffer.byteLength(JSON.stringify(delta[0]));
    if (part.length === batchSize || partBytes + bytes > MAX_KEY_BYTES_PER_BATCH) {
      parts.push((part = []));
      partBytes = 0;
    }
    part.push(delta);
    partBytes += bytes;
  }
  return parts;
}
