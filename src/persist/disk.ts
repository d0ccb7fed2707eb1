/** Every file of ours has this prefix, so other files in the folder are never touched. */
export type FileName = `tallycache.${string}`;

/** A power cut may lose or tear whatever has not been synced. */
export interface DiskFile {
  size(): number;
  /** Fills `bytes`, or as much of it as the file has. Gives how much that was. */
  read(bytes: Uint8Array, position: number): number;
  /** When it throws, it may have written a part. */
  write(pieces: readonly Uint8Array[], position: number): void;
  truncate(size: number): void;
  sync(): void;
  /** Syncs without blocking, so that the thread can go on logging while a large file is synced. */
  syncInBackground(): Promise<void>;
  close(): void;
}

/**
 * All that we ask of the data folder, so that tests can simulate it. Faults are `PersistError`s. A
 * file that is created, renamed or removed stays so through a power cut only after `syncFolder`.
 */
export interface Disk {
  pathOf(name: FileName): string;
  list(): string[];
  /** `undefined` if there is no such file. */
  open(name: FileName, access: 'read' | 'write'): DiskFile | undefined;
  /** It empties a file that is there already. */
  create(name: FileName): DiskFile;
  rename(from: FileName, to: FileName): void;
  /** It does nothing if there is no such file. */
  remove(name: FileName): void;
  syncFolder(): void;
}

export function byteLengthOf(pieces: readonly Uint8Array[]): number {
  return pieces.reduce((sum, piece) => sum + piece.length, 0);
}

/** Closes the file afterwards, even if `use` throws. */
export function withFile<T>(file: DiskFile, use: (file: DiskFile) => T): T {
  try {
    return use(file);
  } finally {
    file.close();
  }
}

const WINDOW_BYTES = 2 ** 20;

/** Reads small pieces of a file, mostly in order, with few system calls. */
export class FileReader {
  readonly size: number;
  readonly #file: DiskFile;
  #window: Buffer = Buffer.alloc(0);
  #windowStart = 0;

  constructor(file: DiskFile) {
    this.#file = file;
    this.size = file.size();
  }

  /** Gives fewer bytes if the file ends first. Later calls do not overwrite the bytes. */
  bytesAt(position: number, length: number): Buffer {
    const end = Math.min(position + length, this.size);
    if (position < this.#windowStart || end > this.#windowStart + this.#window.length) {
      const wanted = Math.min(Math.max(length, WINDOW_BYTES), this.size - position);
      const window = Buffer.allocUnsafe(Math.max(0, wanted));
      this.#window = window.subarray(0, this.#file.read(window, position));
      this.#windowStart = position;
    }
    return this.#window.subarray(position - this.#windowStart, end - this.#windowStart);
  }
}
