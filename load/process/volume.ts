import { execFile } from 'node:child_process';
import { mkdtemp, rmdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);

export interface Volume {
  readonly path: string;
  remove(): Promise<void>;
}

/** An empty file system of a fixed size. Gives nothing to a user who may not mount one. */
export async function mountVolume(mebibytes: number): Promise<Volume | undefined> {
  const path = await mkdtemp(join(tmpdir(), 'tallycache-volume-'));
  try {
    await run('mount', ['-t', 'tmpfs', '-o', `size=${mebibytes}m`, 'tmpfs', path]);
  } catch {
    await rmdir(path);
    return undefined;
  }
  return { path, remove: () => run('umount', [path]).then(() => rmdir(path)) };
}
