import { type Address, NONE } from '../../../memory/arena.js';
import { readWords, writeWords } from '../../../memory/block.js';
import { readBytes, wordsFor } from '../../../memory/bytes.js';
import { TextWriter } from '../../../text/text-writer.js';
import type { Edit } from '../../../trie/edit.js';
import { Leaf, tailOffset } from '../../../trie/leaf.js';
import { createRecord, expiresAtMs } from './record.js';

/** A short text that the store keeps for a while for its own use, and never evicts. */
const TextRecord = { textBytes: Leaf.fields, end: Leaf.fields + 2 } as const;

interface TextBudget {
  admitText(wordCount: number): void;
}

const encoder = new TextWriter();

export function createTextRecord(
  edit: Edit,
  budget: TextBudget,
  text: string | TextWriter,
  expiryMs: number,
): Address {
  const { words } = edit.account;
  const encoded = typeof text === 'string' ? encoder.clear().text(text) : text;
  const textWords = wordsFor(encoded.byteLength);
  budget.admitText(TextRecord.end + edit.key.wordCount + textWords);
  const record = createRecord(edit, 0, TextRecord.end, textWords, expiryMs);
  words[record + TextRecord.textBytes] = encoded.byteLength;
  writeWords(words, record, tailOffset(words, record), encoded.words, textWords);
  return record;
}

export function textBytesOf(words: Int32Array, record: Address): number {
  return words[record + TextRecord.textBytes];
}

/** Copies as much of the text as fits. */
export function loadTextStart(words: Int32Array, record: Address, into: Int32Array): void {
  const count = Math.min(into.length, wordsFor(textBytesOf(words, record)));
  readWords(words, record, tailOffset(words, record), into, count);
}

export function textOf(words: Int32Array, record: Address): string {
  return readBytes(words, record, tailOffset(words, record), textBytesOf(words, record)).toString();
}

export function readTextRecord(edit: Edit): string | undefined {
  const { arena } = edit.account.heap;
  const isPresent = edit.current !== NONE && edit.isBefore(expiresAtMs(arena, edit.current));
  return isPresent ? textOf(arena.words, edit.current) : undefined;
}
