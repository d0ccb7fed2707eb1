/** The batches that a shutdown could not deliver, one to a frame. */
import type { Disk, DiskFile } from '../persist/disk.js';
import { type FileFormat, readAndClose, readFrames, writeFrames } from '../persist/frames.js';
import { type Batch, parseBatch, storedBatch, type StoredBatch } from './batch.js';

export const OUTBOX_FILE = 'tallycache.outbox';
const FORMAT: FileFormat = { magic: 'TALLYOUT', version: 1 };

export type BatchesBySink = Map<string, Batch[]>;

export class Outbox {
  readonly #disk: Disk;
  #isEmpty = true;
  #lastWrite: Promise<unknown> = Promise.resolve();

  constructor(disk: Disk) {
    this.#disk = disk;
  }

  /** The file is left as it is, so after a crash the same batches go out under the same ids. */
  read(): BatchesBySink {
    const file = this.#disk.open(OUTBOX_FILE, 'read');
    if (file === undefined) return new Map();
    const advice = 'move it away to start without its batches';
    const bySink = readAndClose(file, this.#disk.pathOf(OUTBOX_FILE), decode, advice);
    this.#isEmpty = bySink.size === 0;
    return bySink;
  }

  /** Replaces the contents. Writes take effect in the order of the calls. */
  write(bySink: BatchesBySink): Promise<void> {
    const written = this.#lastWrite.then(async () => {
      const isEmpty = [...bySink.values()].every((batches) => batches.length === 0);
      if (isEmpty && this.#isEmpty) return;
      await writeFrames(this.#disk, OUTBOX_FILE, FORMAT, encode(bySink));
      this.#isEmpty = isEmpty;
    });
    this.#lastWrite = written.catch(() => {});
    return written;
  }

  /** Resolves once no write is under way. */
  async settled(): Promise<void> {
    await this.#lastWrite;
  }
}

function* encode(bySink: BatchesBySink): Generator<Buffer> {
  for (const [sink, batches] of bySink) {
    for (const batch of batches) yield Buffer.from(JSON.stringify({ sink, ...storedBatch(batch) }));
  }
}

function decode(file: DiskFile): BatchesBySink {
  const bySink: BatchesBySink = new Map();
  for (const payload of readFrames(FORMAT, file)) {
    const stored = JSON.parse(payload.toString()) as StoredBatch & { sink: string };
    const batches = bySink.get(stored.sink) ?? [];
    batches.push(parseBatch(stored));
    bySink.set(stored.sink, batches);
  }
  return bySink;
}
