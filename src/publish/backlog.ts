import { randomUUID } from 'node:crypto';
import { type Batch, type Delta, mergeDeltas } from './batch.js';

const MAX_HEALTHY_KEYS = 1_000_000;
const MAX_KEY_CHARACTERS = 128 * 2 ** 20;
const MAX_KEY_BYTES_PER_BATCH = 512 * 1024;
/** The overflow goes by the empty key, which no counter can have. */
const NO_OVERFLOW: Delta = ['', 0n];

/** The most keys that a backlog may hold. While its sink works, that is at least a million. */
export function maxKeysOf({ maxBacklog }: { maxBacklog: number }, isFailing: boolean): number {
  return isFailing ? maxBacklog : Math.max(maxBacklog, MAX_HEALTHY_KEYS);
}

/** One sink's deltas that are in no batch yet, merged by key. */
export class Backlog {
  readonly #deltas = new Map<string, Delta>();
  #keyCharacters = 0;
  #overflow = NO_OVERFLOW;
  #fromMs: number;

  constructor(nowMs: number) {
    this.#fromMs = nowMs;
  }

  get size(): number {
    return this.#deltas.size;
  }

  /** False if there was no room for the key, and the delta went to the overflow. */
  add(delta: Delta, maxKeys: number): boolean {
    const [key] = delta;
    const earlier = this.#deltas.get(key);
    if (earlier === undefined) {
      if (this.size >= maxKeys || this.#keyCharacters + key.length > MAX_KEY_CHARACTERS) {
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
    return { deltas: [...this.#deltas.values()], overflow: this.#overflow };
  }

  /** Adds every delta to the overflow, which keeps their sum and forgets their keys. */
  spill(): void {
    for (const delta of this.#deltas.values()) this.addOverflow(delta);
    this.#clearKeys();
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
    const parts = split(this.#deltas.values(), batchSize);
    this.#clearKeys();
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
