/**
 * The keys of a trie in the order of their bytes. The index holds the key of every leaf, and may
 * hold keys that are gone, so a query looks each one up in the trie. Only a key's creation touches it.
 *
 * A key moves one way: from its writer's notes, to a waiting page (`new-keys.ts`), to the runs that
 * the manifest names (`merger.ts`). It is in the next place before it leaves the last, and a reader
 * looks in the same order, so no reader misses it.
 */
import type { Account } from '../../memory/account.js';
import { type Address, type Arena, NONE, WORD_BYTES } from '../../memory/arena.js';
import { Block, readWords, writeWords } from '../../memory/block.js';
import { HeapFull } from '../../memory/heap.js';
import type { Key } from '../key.js';
import { NEW_KEYS_WORDS, NewKeys, NOTE_WORDS } from './new-keys.js';
import type { KeyBytes } from './page.js';
import { MergedRuns, RunReader } from './runs.js';

/** Any thread may turn an index off. Only the merger takes it further, and only it frees pages. */
export const IndexState = { off: 0, building: 1, ready: 2 } as const;

const Control = {
  state: 0,
  manifest: 1,
  tenure: 2,
  isWanted: 32,
  deadKeysSeen: 33,
  size: 64,
} as const;
/** Each run follows as its number of pages and then their addresses. */
const Manifest = { version: Block.body, wordCount: Block.body + 1, runs: Block.body + 2 } as const;

/** Where the threads note new keys. It lies outside the heap, and is untouched until an index is used. */
export interface IndexHandle {
  buffer: SharedArrayBuffer;
  noteWords: number;
}

export function createIndexHandle(
  indexes: number,
  threads: number,
  noteWords = NOTE_WORDS,
): IndexHandle {
  // The arena has some words of its own for each thread.
  const wordCount = (indexes + 1) * (Control.size + threads * NEW_KEYS_WORDS);
  return { buffer: new SharedArrayBuffer(wordCount * WORD_BYTES), noteWords };
}

export class KeyIndex {
  readonly account: Account;
  /** By thread. */
  readonly newKeys: readonly NewKeys[];
  private readonly words: Int32Array;
  private readonly control: Address;
  private readonly ownKeys: NewKeys;
  private known = { version: 0, runs: [] as Int32Array[] };

  /** `arena` is over the handle's buffer. */
  constructor(arena: Arena, { noteWords }: IndexHandle, account: Account) {
    this.account = account;
    this.words = arena.words;
    this.control = arena.carve(Control.size);
    this.newKeys = Array.from({ length: arena.threads }, () => new NewKeys(arena, noteWords));
    this.ownKeys = this.newKeys[arena.thread];
  }

  get state(): number {
    return Atomics.load(this.words, this.control + Control.state);
  }

  /** Some query could have used it. */
  get isWanted(): boolean {
    return this.words[this.control + Control.isWanted] !== 0;
  }

  /** Odd from when the merger takes pages until it has freed them all. Each time has a new number. */
  get tenure(): number {
    return Atomics.load(this.words, this.control + Control.tenure);
  }

  hasWaitingPages(): boolean {
    return this.newKeys.some((newKeys) => newKeys.waitingPages(1).length > 0);
  }

  /**
   * Whether the merger has anything to free. The account cannot tell, since it goes on counting a
   * page that a killed writer had stored and not yet handed over.
   */
  holdsPages(): boolean {
    // In the order in which pages move.
    return this.hasWaitingPages() || (this.tenure & 1) === 1;
  }

  /** For the merger, before it takes pages. */
  beginTenure(): void {
    Atomics.or(this.words, this.control + Control.tenure, 1);
  }

  /** For the merger, once it has retired every page. */
  endTenure(): void {
    Atomics.add(this.words, this.control + Control.tenure, 1);
  }

  /** Call before the write that creates `key` can take effect. It never refuses the write. */
  note(key: Key): void {
    if (this.state === IndexState.off) return;
    try {
      if (this.ownKeys.add(key, this.account)) return;
    } catch (error) {
      if (!(error instanceof HeapFull)) throw error;
    }
    this.turnOff();
  }

  turnOff(): void {
    Atomics.store(this.words, this.control + Control.state, IndexState.off);
  }

  /**
   * The keys from `from` on, complete below `to`, as of a moment in this call. Gives nothing if the
   * index is not ready, and has the merger build it. The caller stays pinned while it reads them.
   */
  open(from: KeyBytes, to: KeyBytes | undefined): MergedRuns | undefined {
    if (!this.isWanted) this.words[this.control + Control.isWanted] = 1;
    if (this.state !== IndexState.ready) return undefined;
    const { words } = this.account;
    const readers: RunReader[] = [];
    const runs: ArrayLike<Address>[] = [];
    for (const newKeys of this.newKeys) {
      const notes = newKeys.readNotes(from, to);
      if (notes !== undefined) {
        const reader = new RunReader(words, []);
        reader.open(notes);
        if (reader.next()) readers.push(reader);
      }
      for (const page of newKeys.waitingPages()) runs.push([page]);
    }
    runs.push(...this.runs());
    // Turned off meanwhile, it may have lost pages. It cannot be ready again while we are pinned.
    if (this.state !== IndexState.ready) return undefined;
    for (const pages of runs) {
      const reader = new RunReader(words, pages);
      if (reader.seek(from)) readers.push(reader);
    }
    return new MergedRuns(readers);
  }

  /** Queries tell the merger of the look-ups that they wasted. A lost update only delays a purge. */
  countDeadKeys(count: number): void {
    const at = this.control + Control.deadKeysSeen;
    this.words[at] = Math.min(this.words[at] + count, 2 ** 31 - 1);
  }

  get deadKeysSeen(): number {
    return this.words[this.control + Control.deadKeysSeen];
  }

  /** For the merger. Fails if the index has been turned off. */
  advance(from: number, to: number): boolean {
    return Atomics.compareExchange(this.words, this.control + Control.state, from, to) === from;
  }

  /** For the merger, which is pinned. `version` must differ from all that came before. */
  publish(runs: readonly (readonly Address[])[], version: number): void {
    const { account } = this;
    let manifest = NONE;
    if (runs.length > 0) {
      const list = new Int32Array(runs.reduce((sum, pages) => sum + 1 + pages.length, 0));
      let at = 0;
      for (const pages of runs) {
        list[at++] = pages.length;
        list.set(pages, at);
        at += pages.length;
      }
      manifest = account.allocate(Manifest.runs + list.length, Manifest.runs);
      account.words[manifest + Manifest.version] = version;
      account.words[manifest + Manifest.wordCount] = list.length;
      writeWords(account.words, manifest, Manifest.runs, list, list.length);
    }
    const before = Atomics.exchange(this.words, this.control + Control.manifest, manifest);
    if (before !== NONE) account.retire(before);
  }

  /** Every block of an index at rest, for the audit. */
  blocks(): Address[] {
    const manifest = Atomics.load(this.words, this.control + Control.manifest);
    const pages = [...this.runs(), ...this.newKeys.map((it) => it.waitingPages())];
    return [...(manifest === NONE ? [] : [manifest]), ...pages.flatMap((run) => [...run])];
  }

  private runs(): readonly Int32Array[] {
    const { words } = this.account;
    const manifest = Atomics.load(this.words, this.control + Control.manifest);
    if (manifest === NONE) return [];
    const version = words[manifest + Manifest.version];
    if (version === this.known.version) return this.known.runs;
    const list = new Int32Array(words[manifest + Manifest.wordCount]);
    readWords(words, manifest, Manifest.runs, list, list.length);
    const runs: Int32Array[] = [];
    for (let at = 0; at < list.length; at += 1 + list[at]) {
      runs.push(list.subarray(at + 1, at + 1 + list[at]));
    }
    this.known = { version, runs };
    return runs;
  }
}
