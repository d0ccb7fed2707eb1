import { closeSync } from 'node:fs';
import { mkdir, open } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { FolderDisk } from './folder-disk.js';
import { lockFolder } from './folder-lock.js';
import { removePartialFiles } from './partial-file.js';
import { explain } from './persist-error.js';

const OWNER_ONLY = 0o700;

/** A folder that this process alone uses. */
export class DataFolder extends FolderDisk {
  /** Creates the folder if need be, and locks it. */
  static async open(givenPath: string, platform = process.platform): Promise<DataFolder> {
    const path = resolve(givenPath);
    let folder: DataFolder | undefined;
    try {
      await createDurably(path, platform);
      folder = new DataFolder(path, platform);
      folder.#unlock = await lockFolder(path, folder.fd, platform);
      removePartialFiles(folder);
      return folder;
    } catch (error) {
      await folder?.close();
      throw explain(error, 'use the data folder', path);
    }
  }

  #unlock: (() => Promise<void>) | undefined;

  async close(): Promise<void> {
    try {
      await this.#unlock?.();
    } finally {
      closeSync(this.fd);
    }
  }
}

/** A new folder outlasts a power cut only once its parent is synced, which Windows does not offer. */
async function createDurably(path: string, platform: NodeJS.Platform): Promise<void> {
  const firstCreated = await mkdir(path, { recursive: true, mode: OWNER_ONLY });
  if (firstCreated === undefined || platform === 'win32') return;
  for (let created = path; created.startsWith(firstCreated); created = dirname(created)) {
    const parent = await open(dirname(created), 'r');
    await parent.sync().finally(() => parent.close());
  }
}
