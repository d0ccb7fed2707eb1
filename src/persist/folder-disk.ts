import * as fs from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Disk, DiskFile, FileName } from './disk.js';
import { codeOf, explain } from './persist-error.js';

const OWNER_ONLY = 0o600;
const BUSY_CODES = ['EPERM', 'EACCES', 'EBUSY'];
const BUSY_TRIES = 40;
const BUSY_PAUSE_MS = 50;
const fdatasync = promisify(fs.fdatasync);

function explained<T>(action: string, path: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw explain(error, action, path);
  }
}

/** The real disk. */
export class FolderDisk implements Disk {
  readonly path: string;
  /** Held open, so that a sync works even when the process is out of descriptors. */
  protected readonly fd: number;
  /** Files created and not yet renamed. A rename gives them the new path for their errors. */
  readonly #created = new Map<FileName, OpenFile>();
  readonly #isWindows: boolean;
  /** On Windows, the names given since the last `syncFolder`. */
  readonly #renamed = new Set<FileName>();

  constructor(path: string, platform = process.platform) {
    this.path = path;
    this.#isWindows = platform === 'win32';
    this.fd = explained('use the data folder', path, () => fs.openSync(path, 'r'));
  }

  pathOf(name: FileName): string {
    return join(this.path, name);
  }

  list(): string[] {
    return explained('read', this.path, () => fs.readdirSync(this.path));
  }

  open(name: FileName, access: 'read' | 'write'): DiskFile | undefined {
    const path = this.pathOf(name);
    try {
      const fd = fs.openSync(path, access === 'read' ? 'r' : 'r+');
      return new OpenFile(fd, path, access === 'write' || !this.#isWindows);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      throw explain(error, access, path);
    }
  }

  create(name: FileName): DiskFile {
    const path = this.pathOf(name);
    const fd = explained('write', path, () => fs.openSync(path, 'w', OWNER_ONLY));
    const file = new OpenFile(fd, path);
    this.#created.set(name, file);
    return file;
  }

  rename(from: FileName, to: FileName): void {
    const path = this.pathOf(to);
    this.#unlinking('write', path, () => fs.renameSync(this.pathOf(from), path));
    this.#renamed.delete(from);
    if (this.#isWindows) this.#renamed.add(to);
    this.#created.get(from)?.renamedTo(path);
    this.#created.delete(from);
  }

  remove(name: FileName): void {
    const path = this.pathOf(name);
    this.#unlinking('remove', path, () => fs.rmSync(path, { force: true }));
    this.#renamed.delete(name);
    this.#created.delete(name);
  }

  syncFolder(): void {
    if (!this.#isWindows) return explained('sync', this.path, () => fs.fsyncSync(this.fd));
    // Windows has no documented way to sync a folder. Syncing a renamed file covers its metadata.
    for (const name of this.#renamed) reopenAndSync(this.pathOf(name));
    this.#renamed.clear();
  }

  /**
   * Runs `unlink`, which removes or replaces the file at `path`. Windows cannot replace an open
   * file, so `freeingLater` is not used there.
   */
  #unlinking(action: string, path: string, unlink: () => void): void {
    explained(action, path, () =>
      this.#isWindows ? whenNotBusy(unlink) : freeingLater(path, unlink),
    );
  }
}

/** Windows syncs only through a descriptor that may write. */
function reopenAndSync(path: string): void {
  explained('sync', path, () => {
    const fd = whenNotBusy(() => fs.openSync(path, 'r+'));
    try {
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  });
}

/** On Windows, a virus scanner or an indexer holds a new file for a moment. */
function whenNotBusy<T>(work: () => T): T {
  for (let tries = 1; ; tries++) {
    try {
      return work();
    } catch (error) {
      if (tries === BUSY_TRIES || !BUSY_CODES.includes(codeOf(error) ?? '')) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, BUSY_PAUSE_MS);
    }
  }
}

/**
 * Freeing a large file takes long, and happens when it is last closed. So this holds the file open
 * during `unlink`, and closes it in the background.
 */
function freeingLater(path: string, unlink: () => void): void {
  let fd: number | undefined;
  try {
    fd = fs.openSync(path, 'r');
  } catch {
    // Mostly there is no such file. Otherwise `unlink` frees it, or says what is wrong.
  }
  try {
    unlink();
  } finally {
    if (fd !== undefined) fs.close(fd, () => {});
  }
}

class OpenFile implements DiskFile {
  readonly #fd: number;
  readonly #canSync: boolean;
  #path: string;

  constructor(fd: number, path: string, canSync = true) {
    this.#fd = fd;
    this.#canSync = canSync;
    this.#path = path;
  }

  renamedTo(path: string): void {
    this.#path = path;
  }

  size(): number {
    return explained('read', this.#path, () => fs.fstatSync(this.#fd).size);
  }

  read(bytes: Uint8Array, position: number): number {
    return explained('read', this.#path, () => {
      let filled = 0;
      for (let count = 1; count > 0 && filled < bytes.length; filled += count) {
        count = fs.readSync(this.#fd, bytes, filled, bytes.length - filled, position + filled);
      }
      return filled;
    });
  }

  write(pieces: readonly Uint8Array[], position: number): void {
    explained('write', this.#path, () => {
      let ahead = fs.writevSync(this.#fd, pieces, position);
      // A short write gives no error. Writing the rest either succeeds or throws the cause.
      for (const piece of pieces) {
        for (let done = Math.min(ahead, piece.length); done < piece.length;) {
          done += fs.writeSync(this.#fd, piece, done, piece.length - done, position + done);
        }
        ahead = Math.max(0, ahead - piece.length);
        position += piece.length;
      }
    });
  }

  truncate(size: number): void {
    explained('write', this.#path, () => fs.ftruncateSync(this.#fd, size));
  }

  sync(): void {
    if (!this.#canSync) return reopenAndSync(this.#path);
    explained('sync', this.#path, () => fs.fdatasyncSync(this.#fd));
  }

  syncInBackground(): Promise<void> {
    return fdatasync(this.#fd).catch((error: unknown) => {
      throw explain(error, 'sync', this.#path);
    });
  }

  close(): void {
    explained('write', this.#path, () => fs.closeSync(this.#fd));
  }
}
