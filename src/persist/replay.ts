import { setImmediate as nextTurn } from 'node:timers/promises';
import type { BulkLoader, StoredRecord } from '../store/embedded/log/bulk-loader.js';
import type { Failure } from '../store/results.js';
import { RecordReader } from './records.js';

const RECORDS_PER_BATCH = 256;
/** Signals are handled only between turns of the event loop. */
const BYTES_PER_TURN = 2 ** 20;
/**
 * The most keys that `LastRecords` tracks, which take about 200 MB if they are short. A key that is
 * not tracked never counts as superseded, which is always safe.
 */
const MAX_KEYS = 2 ** 21;

type Loader = Pick<BulkLoader, 'load' | 'keySpaces'>;

export interface Frame {
  payload: Buffer;
  isOfSave: boolean;
  /** Its events, unpublished increments and crossings are still to be published. */
  keepsUnpublished: boolean;
}

export interface Replayed {
  /** What the save held, including what has expired since or found no room. */
  inSave: Record<string, number>;
  /** The bytes of the save, without the cuts that were copied into it. */
  dataBytes: number;
  /** What the publisher had journaled, in order. */
  events: Buffer[];
}

/** Puts the frames of a save and its log into an empty store. */
export class Replay {
  readonly #loader: Loader;
  readonly #frames: () => Iterable<Frame>;
  readonly #signal: AbortSignal | undefined;

  constructor(loader: Loader, frames: () => Iterable<Frame>, signal: AbortSignal | undefined) {
    this.#loader = loader;
    this.#frames = frames;
    this.#signal = signal;
  }

  /**
   * The store may run out of memory part of the way, even though the final state fits. Then the
   * replay runs again, and skips the records whose keys a later frame removes.
   */
  async run(): Promise<Replayed | Failure> {
    const replayed = await this.#apply(undefined);
    if (!('outcome' in replayed) || replayed.outcome !== 'out_of_memory') return replayed;
    const removals = new LastRecords();
    let hasRemovals = false as boolean;
    const failure = await this.#eachBatch((records, _, number) => {
      const removed = records.filter(({ item }) => item === undefined);
      for (const record of removed) {
        removals.note(record, number);
        record.unpublished = undefined;
        hasRemovals = true;
      }
      return this.#loader.load(removed);
    });
    // The last record of each key wins, so what the first attempt left does no harm.
    return failure ?? (hasRemovals ? this.#apply(removals) : replayed);
  }

  async #apply(removals: LastRecords | undefined): Promise<Replayed | Failure> {
    const { names, modules } = this.#loader.keySpaces;
    const inSave = Object.fromEntries(names.map((space) => [modules[space].codec.loggedAs, 0]));
    const replayed: Replayed = { inSave, dataBytes: 0, events: [] };
    const failure = await this.#eachBatch(
      (records, { isOfSave, keepsUnpublished }, number) => {
        for (const record of records) {
          if (isOfSave && record.item) inSave[modules[record.space].codec.loggedAs]++;
          if (keepsUnpublished) continue;
          record.unpublished = undefined;
          record.mayBePublished = true;
        }
        return this.#loader.load(
          removals ? records.filter((record) => !removals.isSuperseded(record, number)) : records,
        );
      },
      ({ payload, isOfSave, keepsUnpublished }, { head: { instant, manifest }, events }) => {
        if (isOfSave && (manifest || !instant)) replayed.dataBytes += payload.length;
        if (keepsUnpublished) for (const event of events) replayed.events.push(event);
      },
    );
    return failure ?? replayed;
  }

  async #eachBatch(
    take: (records: StoredRecord[], frame: Frame, number: number) => Failure | undefined,
    afterFrame?: (frame: Frame, reader: RecordReader) => void,
  ): Promise<Failure | undefined> {
    let bytesSinceTurn = 0;
    let number = 0;
    for (const frame of this.#frames()) {
      this.#signal?.throwIfAborted();
      const reader = new RecordReader(this.#loader.keySpaces, frame.payload);
      for (let records; (records = reader.next(RECORDS_PER_BATCH)).length > 0;) {
        const failure = take(records, frame, number);
        if (failure) return failure;
      }
      afterFrame?.(frame, reader);
      number++;
      bytesSinceTurn += frame.payload.length;
      if (bytesSinceTurn < BYTES_PER_TURN) continue;
      bytesSinceTurn = 0;
      await nextTurn();
    }
    return undefined;
  }
}

/** The last frame in which each key was noted. Loading needs none of the key's records before it. */
export class LastRecords {
  readonly #frames = new Map<string, number>();

  /** Call in the order of the frames. */
  note(record: StoredRecord, frame: number): void {
    const name = nameOf(record);
    if (this.#frames.size < MAX_KEYS || this.#frames.has(name)) this.#frames.set(name, frame);
  }

  isSuperseded(record: StoredRecord, frame: number): boolean {
    return (this.#frames.get(nameOf(record)) ?? frame) > frame;
  }
}

function nameOf({ space, bytes, keyStart, keyEnd }: StoredRecord): string {
  const key = Buffer.from(bytes.buffer, bytes.byteOffset + keyStart, keyEnd - keyStart);
  return `${space}/${key.toString('latin1')}`;
}
