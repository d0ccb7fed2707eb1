import type { Account } from '../../memory/account.js';
import { type Address, type Arena, WORD_BYTES } from '../../memory/arena.js';
import { wordsFor } from '../../memory/bytes.js';
import type { Key } from '../key.js';
import { compareKeys, type KeyBytes, PageWriter } from './page.js';

/** Some 220 keys of 32 bytes. Every query reads each thread's notes whole. */
export const NOTE_WORDS = 2048;
/** With so many pages waiting for the merger, the thread gives the index up. */
const MAX_WAITING_PAGES = 4096;
export const NEW_KEYS_WORDS = NOTE_WORDS + MAX_WAITING_PAGES + 64;

// One word has the number of pages written, which wraps, above the words of notes in use. So one
// store both hands a page over and empties the notes, and a thread cannot die in between.
const PAGE_SHIFT = 12;
const USED_MASK = 2 ** PAGE_SHIFT - 1;
const ONE_PAGE = 2 ** PAGE_SHIFT;

const copy = new Int32Array(NOTE_WORDS);
const copyBytes = new Uint8Array(copy.buffer);
const copyView = new DataView(copy.buffer);
/** Of the notes that are being sorted, counted from a note's start. */
let firstDistinctWord = 1;
const writer = new PageWriter(NOTE_WORDS * WORD_BYTES);

/**
 * The keys that one thread has created, until the merger has them. The thread notes each key in a
 * small buffer, and turns a full buffer into a sorted page. Its replacement inherits both.
 */
export class NewKeys {
  private readonly words: Int32Array;
  private readonly headAt: Address;
  /** Counts pages as the head does. The merger has taken those before it. */
  private readonly tailAt: Address;
  private readonly notes: Address;
  private readonly pages: Address;
  private readonly noteWords: number;

  /** A lower `noteWords` makes pages sooner. */
  constructor(arena: Arena, noteWords: number) {
    this.words = arena.words;
    this.headAt = arena.carve(1);
    this.tailAt = arena.carve(1);
    this.notes = arena.carve(NOTE_WORDS);
    this.pages = arena.carve(MAX_WAITING_PAGES);
    this.noteWords = noteWords;
  }

  /**
   * For the thread itself, whose earlier writes are decided or have their leaves in the trie. The
   * merger, which drops keys that have no leaf, relies on that. Returns false if too many pages are
   * waiting, and may throw `HeapFull`.
   */
  add(key: Key, account: Account): boolean {
    const { words } = this;
    let head = words[this.headAt];
    const used = head & USED_MASK;
    if (used > 0 && used + 1 + key.wordCount > this.noteWords) {
      if (pagesBetween(Atomics.load(words, this.tailAt), head) >= MAX_WAITING_PAGES) return false;
      copy.set(words.subarray(this.notes, this.notes + used));
      words[this.slotOf(head)] = sortedPage(used).store(account);
      head = (head - used + ONE_PAGE) | 0;
      // An exchange, so that no reader sees the notes overwritten before it sees the new head.
      Atomics.exchange(words, this.headAt, head);
    }
    const at = this.notes + (head & USED_MASK);
    words[at] = key.byteLength;
    for (let i = 0; i < key.wordCount; i++) words[at + 1 + i] = key.words[i];
    Atomics.store(words, this.headAt, head + 1 + key.wordCount);
    return true;
  }

  /** The noted keys in a range, as a page. Call before `waitingPages`, since keys move that way. */
  readNotes(from: KeyBytes, to: KeyBytes | undefined): Uint8Array | undefined {
    const { words } = this;
    const head = Atomics.load(words, this.headAt);
    const used = head & USED_MASK;
    if (used === 0) return undefined;
    copy.set(words.subarray(this.notes, this.notes + used));
    // If the notes have become a page meanwhile, the copy may be torn, and the page has its keys.
    // A plain load could be done before the copying.
    if (pagesBetween(head, Atomics.or(words, this.headAt, 0)) !== 0) return undefined;
    const isInRange = (key: KeyBytes): boolean =>
      compareKeys(key, from) >= 0 && (to === undefined || compareKeys(key, to) < 0);
    return sortedPage(used, isInRange).written().slice();
  }

  waitingPages(most = MAX_WAITING_PAGES): Address[] {
    const { words } = this;
    const tail = Atomics.load(words, this.tailAt);
    const length = Math.min(most, pagesBetween(tail, Atomics.load(words, this.headAt)));
    return Array.from({ length }, (_, i) => words[this.slotOf(tail + i * ONE_PAGE)]);
  }

  /** For the merger, once readers can find these pages elsewhere. */
  release(pageCount: number): void {
    Atomics.add(this.words, this.tailAt, pageCount * ONE_PAGE);
  }

  private slotOf(position: number): Address {
    return this.pages + ((position >> PAGE_SHIFT) & (MAX_WAITING_PAGES - 1));
  }
}

function pagesBetween(earlier: number, later: number): number {
  return ((later & ~USED_MASK) - (earlier & ~USED_MASK)) >> PAGE_SHIFT;
}

/** From the first `used` words of `copy`. */
function sortedPage(used: number, isWanted?: (key: KeyBytes) => boolean): PageWriter {
  const notes: number[] = [];
  for (let at = 0; at < used; at += 1 + wordsFor(copy[at])) {
    if (
      isWanted?.({ bytes: copyBytes.subarray((at + 1) * WORD_BYTES), byteLength: copy[at] }) ??
      true
    )
      notes.push(at);
  }
  // The keys of a space mostly start alike, and no comparison need look at that part.
  firstDistinctWord = notes.length > 0 ? 1 + wordsFor(copy[notes[0]]) : 0;
  for (const at of notes) {
    const most = Math.min(firstDistinctWord, 1 + wordsFor(copy[at]));
    firstDistinctWord = 1;
    while (
      firstDistinctWord < most &&
      copy[at + firstDistinctWord] === copy[notes[0] + firstDistinctWord]
    )
      firstDistinctWord++;
  }
  writer.clear();
  for (const at of notes.sort(compareNotes)) writer.add(copyBytes, (at + 1) * WORD_BYTES, copy[at]);
  return writer;
}

/** Keys are padded with zeros, so whole words compare as their bytes do. */
function compareNotes(a: number, b: number): number {
  const wordCount = wordsFor(Math.min(copy[a], copy[b]));
  for (let i = firstDistinctWord; i <= wordCount; i++) {
    if (copy[a + i] === copy[b + i]) continue;
    const left = copyView.getUint32((a + i) * WORD_BYTES);
    return left < copyView.getUint32((b + i) * WORD_BYTES) ? -1 : 1;
  }
  return copy[a] - copy[b];
}
