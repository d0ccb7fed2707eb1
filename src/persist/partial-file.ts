import { byteLengthOf, type Disk, type DiskFile, type FileName } from './disk.js';

const PARTIAL = /^tallycache\..+\.partial$/;

/** A file that gets its name only once it is whole and synced. One name has one at a time. */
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

  /** After a fault, which is the one that names the cause. So this throws none. */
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

/** Gives `name`, once the file would survive a power cut. After a fault there is none. */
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

/** They are left by a crash. */
export function removePartialFiles(disk: Disk): void {
  for (const name of disk.list()) if (PARTIAL.test(name)) disk.remove(name as FileName);
}
