import type { StoredRecord } from '../store/embedded/log/bulk-loader.js';

/** Some 200 MB of short keys. Further keys count as never written again, which is always safe. */
const MAX_KEYS = 2 ** 21;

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
