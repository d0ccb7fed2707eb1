/** A run is a list of pages whose keys ascend from one page to the next. Runs may share keys. */
import type { Address } from '../../memory/arena.js';
import { Key } from '../key.js';
import { prefetch, PREFETCH_GROUP } from '../prefetch.js';
import type { Trie } from '../trie.js';
import { compareKeys, type KeyBytes, PageReader, readPage } from './page.js';

/** The caller is pinned, or else is the one thread that frees pages. */
export class RunReader extends PageReader {
  /** The page that it stands in. All before it have been read. */
  pageIndex = -1;
  private readonly words: Int32Array;
  private readonly pages: ArrayLike<Address>;

  constructor(words: Int32Array, pages: ArrayLike<Address>) {
    super();
    this.words = words;
    this.pages = pages;
  }

  /** Returns false at the end of the run. */
  next(): boolean {
    while (!this.readKey()) {
      if (++this.pageIndex >= this.pages.length) return false;
      this.open(readPage(this.words, this.pages[this.pageIndex]));
    }
    return true;
  }

  /** In place of the first `next`: goes to the first key that is not less than `from`. */
  seek(from: KeyBytes): boolean {
    let [low, high] = [0, this.pages.length - 1];
    // Finds the last page that starts below `from`, or else the first page.
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      this.open(readPage(this.words, this.pages[middle], from.byteLength));
      this.readKey();
      if (compareKeys(this, from) < 0) low = middle;
      else high = middle - 1;
    }
    this.open(NO_KEYS);
    this.byteLength = 0;
    this.pageIndex = low - 1;
    for (let same = 0; this.next();) {
      // It shares with the key before even the byte that put that one below `from`.
      if (this.sharedBytes > same) continue;
      if (compareKeys(this, from) >= 0) return true;
      same = this.sharedBytes;
      while (same < this.byteLength && this.bytes[same] === from.bytes[same]) same++;
    }
    return false;
  }
}

const NO_KEYS = new Uint8Array(0);

/** In place of a number of shared bytes: the reader is at its end, and loses to any key. */
const AT_END = -1;

/**
 * The keys of several runs in ascending order, each once. It is a tournament: each node keeps the loser
 * of its match, and how many first bytes that shares with the winner. Of two keys that both follow the
 * last winner, the one that shares more with it is the lesser, so most matches look at no key.
 */
export class MergedRuns {
  least: RunReader | undefined;
  private readonly readers: readonly RunReader[];
  /** By node. Node 1 is the final, the children of `n` are `2n` and `2n + 1`, and the readers come last. */
  private readonly losers: Int32Array;
  private readonly shared: Int32Array;
  private winner = 0;

  /** Each reader stands at a key. */
  constructor(readers: readonly RunReader[]) {
    this.readers = readers;
    this.losers = new Int32Array(readers.length);
    this.shared = new Int32Array(readers.length);
    const winnerAt = (node: number): number =>
      node >= readers.length
        ? node - readers.length
        : this.play(node, winnerAt(2 * node), winnerAt(2 * node + 1), 0);
    if (readers.length > 0) this.least = readers[(this.winner = winnerAt(1))];
  }

  dropLeast(): void {
    const { readers, losers, shared } = this;
    const { byteLength } = readers[this.winner];
    let { winner } = this;
    let same: number;
    do {
      same = readers[winner].next() ? readers[winner].sharedBytes : AT_END;
      for (let node = (winner + readers.length) >> 1; node > 0; node >>= 1) {
        const rival = losers[node];
        const rivalSame = shared[node];
        if (rivalSame > same) {
          losers[node] = winner;
          shared[node] = same;
          winner = rival;
          same = rivalSame;
        } else if (rivalSame === same && same !== AT_END) {
          winner = this.play(node, winner, rival, same);
        }
      }
    } while (same === byteLength && readers[winner].byteLength === byteLength);
    this.winner = winner;
    this.least = same === AT_END ? undefined : readers[winner];
  }

  /** Compares two readers that share their first `same` bytes, and gives the winner. */
  private play(node: number, a: number, b: number, same: number): number {
    const left = this.readers[a];
    const right = this.readers[b];
    const length = Math.min(left.byteLength, right.byteLength);
    while (same < length && left.bytes[same] === right.bytes[same]) same++;
    const isLeft =
      same < length ? left.bytes[same] < right.bytes[same] : left.byteLength === length;
    this.losers[node] = isLeft ? b : a;
    this.shared[node] = same;
    return isLeft ? a : b;
  }
}

/** Takes keys from runs a group at a time, so that their look-ups in the trie overlap. */
export class KeyGroup {
  readonly keys: readonly Key[];
  private readonly trie: Trie;

  constructor(trie: Trie, { hasher }: Pick<Key, 'hasher'>) {
    this.trie = trie;
    this.keys = Array.from({ length: PREFETCH_GROUP }, () => new Key(hasher));
  }

  /** Fills `keys` with the next ones below `to`, and returns how many. The caller is pinned. */
  take(runs: MergedRuns, to?: KeyBytes): number {
    const { keys } = this;
    let count = 0;
    for (let least; count < keys.length && (least = runs.least); runs.dropLeast()) {
      if (to && compareKeys(least, to) >= 0) break;
      keys[count++].setBytes(least.bytes, 0, least.byteLength);
    }
    prefetch(this.trie, keys, count);
    return count;
  }
}
