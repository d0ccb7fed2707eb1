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
      this.open(NO_KEYS);
    }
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

/** The keys of several runs in ascending order, each once. */
export class MergedRuns {
  /** In descending order of their keys, of which no two are the same. */
  private readonly readers: RunReader[] = [];

  get least(): KeyBytes | undefined {
    return this.readers.at(-1);
  }

  /** `reader` stands at a key. */
  add(reader: RunReader): void {
    const { readers } = this;
    let low = 0;
    let high = readers.length;
    // The last one first: where keys grow with time, one run goes on for long.
    for (let middle = high - 1; low < high; middle = (low + high) >> 1) {
      const order = reader.compareTo(readers[middle]);
      if (order < 0) low = middle + 1;
      else if (order > 0) high = middle;
      else if (!reader.next()) return;
      else [low, high] = [0, middle];
    }
    for (let at = readers.push(reader) - 1; at > low; at--) readers[at] = readers[at - 1];
    readers[low] = reader;
  }

  dropLeast(): void {
    const reader = this.readers.pop();
    if (reader?.next()) this.add(reader);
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
