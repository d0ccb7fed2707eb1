import { type Address, NONE } from '../../../memory/arena.js';
import type { SavedEntry } from '../../../spaces/cache/operations.js';
import type { SavedCounter } from '../../../spaces/counters/operations.js';
import type { SavedLimits } from '../../../spaces/limits/operations.js';
import { shifted } from '../../../spaces/limits/usage.js';
import type { SavedIdempotencyRecord } from '../../../spaces/retries/operations.js';
import type { Edit } from '../../../trie/edit.js';
import type { KeySpace, Listed, SavedItem, SavedSpace } from '../../key-spaces.js';
import type { Interpreter } from '../operations/interpreter.js';
import { packContent, unpackContent } from '../../../spaces/cache/embedded/entry-content.js';
import { type EntryRecords, formatEtag, parseEtag } from '../../../spaces/cache/embedded/entry-record.js';
import { expiresAtMs, ttlMsUntil } from '../records/record.js';
import { createTextRecord, readTextRecord } from '../records/text-record.js';
import type { SharedState } from '../state/shared-state.js';
import type { Describe } from './walker.js';

type ItemsState = Pick<SharedState, 'arena' | 'serials' | 'budget' | 'entries'>;

export const SPACE_OF_KIND = {
  counter: 'counters',
  entry: 'cache',
  limits: 'limits',
  idempotency: 'idempotency',
} as const;

export type KeylessItem =
  | Omit<SavedCounter, 'key'>
  | Omit<SavedEntry, 'key'>
  | Omit<SavedLimits, 'key'>
  | Omit<SavedIdempotencyRecord, 'key'>;

function finiteOrNull(timeMs: number): number | null {
  return timeMs === Infinity ? null : timeMs;
}

export function savedEntryOf(entries: EntryRecords, record: Address): Omit<SavedEntry, 'key'> {
  const { content, etag, freshUntilMs, staleUntilMs } = entries.value(record);
  const { value, contentType, contentEncoding } = unpackContent(content.headerCode, content.tail);
  return {
    kind: 'entry',
    value,
    contentType,
    contentEncoding,
    etag: formatEtag(etag),
    expiresAtMs: finiteOrNull(freshUntilMs),
    staleMs: freshUntilMs === Infinity ? 0 : staleUntilMs - freshUntilMs,
  };
}

/** Turns records into the items of listings and saves, and saved items back into records. */
export class Items {
  private readonly state: ItemsState;
  private readonly interpreter: Interpreter;

  constructor(state: ItemsState, interpreter: Interpreter) {
    this.state = state;
    this.interpreter = interpreter;
  }

  readonly listed: { [Space in KeySpace]: Describe<Listed[Space]> } = {
    counters: (edit) => {
      const counter = this.interpreter.counters.read(edit);
      return counter && { key: edit.key.toString(), value: counter.value, ttlMs: counter.ttlMs };
    },
    cache: (edit) => {
      if (!this.interpreter.cache.isFresh(edit)) return undefined;
      const { entries } = this.state;
      return {
        key: edit.key.toString(),
        bytes: entries.valueBytes(edit.current),
        etag: entries.etag(edit.current),
        ttlMs: ttlMsUntil(edit, entries.freshUntilMs(edit.current)),
      };
    },
    limits: (edit) => this.interpreter.limits.list(edit),
  };

  readonly saved: Record<SavedSpace, Describe<SavedItem>> = {
    counters: (edit) => this.savedCounter(edit),
    cache: (edit) => this.savedEntry(edit),
    limits: (edit) => {
      const usages = this.interpreter.limits.read(edit);
      return usages.length > 0 ? { kind: 'limits', key: edit.key.toString(), usages } : undefined;
    },
    idempotency: (edit) => this.savedIdempotencyRecord(edit),
  };

  /** `shiftMs` brings the item's times to the store's clock. */
  restore(item: KeylessItem, shiftMs: number, edit: Edit): undefined {
    if (item.kind === 'limits') {
      const usages = item.usages.map((usage) => shifted(usage, shiftMs));
      return void this.interpreter.limits.restore(edit, usages);
    }
    const expiryMs = (item.expiresAtMs ?? Infinity) + shiftMs;
    const endMs = expiryMs + (item.kind === 'entry' ? item.staleMs : 0);
    const isOver = endMs !== Infinity && endMs <= edit.nowMs();
    if (item.kind === 'counter') {
      if (isOver) this.interpreter.counters.remove(edit);
      else this.interpreter.counters.write(edit, item.value, expiryMs);
    } else if (isOver) {
      edit.next = NONE;
    } else if (item.kind === 'idempotency') {
      edit.next = createTextRecord(edit, this.state.budget, item.text, expiryMs);
    } else {
      const etag = item.etag === undefined ? this.state.serials.next() : parseEtag(item.etag);
      const content = packContent(item);
      const value = { content, etag, freshUntilMs: expiryMs, staleUntilMs: endMs };
      edit.next = this.interpreter.cache.create(edit, value);
    }
  }

  private savedCounter(edit: Edit): SavedCounter | undefined {
    const counter = this.interpreter.counters.read(edit);
    if (counter === undefined) return undefined;
    const expiryMs = finiteOrNull(expiresAtMs(this.state.arena, edit.current));
    return {
      kind: 'counter',
      key: edit.key.toString(),
      value: counter.value,
      expiresAtMs: expiryMs,
    };
  }

  private savedEntry(edit: Edit): SavedEntry | undefined {
    const { entries } = this.state;
    if (edit.current === NONE || !edit.isBefore(entries.staleUntilMs(edit.current)))
      return undefined;
    return { ...savedEntryOf(entries, edit.current), key: edit.key.toString() };
  }

  private savedIdempotencyRecord(edit: Edit): SavedIdempotencyRecord | undefined {
    const text = readTextRecord(edit);
    if (text === undefined) return undefined;
    const expiryMs = expiresAtMs(this.state.arena, edit.current);
    return { kind: 'idempotency', key: edit.key.toString(), text, expiresAtMs: expiryMs };
  }
}
