import { byteLengthOf, type Disk, type DiskFile, type FileName } from './disk.js';

const PARTIAL = /^tallycache\..+\.partial$/;

/** A file that gets its name only once it is whole and synced. Open only one for each name. */
export class PartialFile {
  readonly file: DiskFile;
  size = 0;
  readonly #disk: Disk;
  readonly #name: FileName;

  constructor(disk: Disk, name: FileName) {
    this.#disk = disk;
    this.#name = name;
    this.file = disk.create(`${name}.partial`);
  }

  append(pieces: readonly Uint8Array[]): void {
    this.file.write(pieces, this.size);
    this.size += byteLengthOf(pieces);
  }

  /** Call once the file is synced. It stays open. */
  publish(): void {
    this.#disk.rename(`${this.#name}.partial`, this.#name);
    this.#disk.syncFolder();
  }

  /** Removes the file after a fault. It never throws, since that would hide the first fault. */
  discard(): void {
    for (const step of [
      () => this.file.close(),
      () => this.#disk.remove(`${this.#name}.partial`),
    ]) {
      try {
        step();
      } catch {
        // The next start removes it.
      }
    }
  }
}

/** Gives `name` once the file would survive a power cut. After a fault no partial file is left. */
export function writeWhole(disk: Disk, name: FileName, pieces: Iterable<Uint8Array>): FileName {
  const partial = new PartialFile(disk, name);
  try {
    for (const piece of pieces) partial.append([piece]);
    partial.file.sync();
    partial.publish();
  } catch (error) {
    partial.discard();
    throw error;
  }
  partial.file.close();
  return name;
}

/** Removes the partial files that a crash has left. */
export function removePartialFiles(disk: Disk): void {
  for (const name of disk.list()) if (PARTIAL.test(name)) disk.remove(name as FileName);
}
