/** A fault of the data folder or of a file in it. Its message is one line, for the user. */
export class PersistError extends Error {}

export class FolderInUse extends PersistError {
  constructor(path: string, advice = 'stop it or choose another --data-dir') {
    super(`another process is using ${JSON.stringify(path)}; ${advice}`);
  }
}

/** The disk or the quota is full, so the same write may work later. */
export class DiskFull extends PersistError {}

/** What was written may be lost even if a later sync succeeds, so a sync is never retried. */
export class SyncFailure extends PersistError {}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

const CAUSES: Record<string, string | undefined> = {
  EACCES: 'permission denied',
  EDQUOT: 'the disk quota is used up',
  EEXIST: 'a file is in the way',
  EFBIG: 'the limit on file size is reached',
  EISDIR: 'it is a folder',
  ENOENT: 'no such file or folder',
  ENOSPC: 'the disk is full',
  ENOTDIR: 'a file is in the way',
  EROFS: 'the file system is read-only',
};

const OUT_OF_SPACE = ['ENOSPC', 'EDQUOT', 'EFBIG'];

/** Turns what the system said into `cannot <action> "<path>": <cause>`. Others pass unchanged. */
export function explain(error: unknown, action: string, path: string): unknown {
  if (!(error instanceof Error && 'syscall' in error)) return error;
  const code = codeOf(error) ?? 'unknown error';
  const cause = CAUSES[code] ?? `${String(error.syscall)} failed with ${code}`;
  const isOutOfSpace = OUT_OF_SPACE.includes(code);
  // The partial file is not at fault, and is gone by the time that anybody reads this.
  const shownPath = isOutOfSpace
    ? path.replace(/([/\\]tallycache\.[^/\\]+)\.partial$/, '$1')
    : path;
  const message = `cannot ${action} ${JSON.stringify(shownPath)}: ${cause}`;
  if (action === 'sync') return new SyncFailure(message);
  return isOutOfSpace ? new DiskFull(message) : new PersistError(message);
}
