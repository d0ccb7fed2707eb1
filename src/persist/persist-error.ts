/** A fault of the data folder or of a file in it. Its message is one line, for the user. */
export class PersistError extends Error {}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

const CAUSES: Record<string, string | undefined> = {
  EACCES: 'permission denied',
  EEXIST: 'a file is in the way',
  EFBIG: 'the limit on file size is reached',
  EISDIR: 'it is a folder',
  ENOENT: 'no such file or folder',
  ENOSPC: 'the disk is full',
  ENOTDIR: 'a file is in the way',
  EROFS: 'the file system is read-only',
};

/** Turns what the system said into `cannot <action> "<path>": <cause>`. Others pass unchanged. */
export function explain(error: unknown, action: string, path: string): unknown {
  if (!(error instanceof Error && 'syscall' in error)) return error;
  const code = codeOf(error) ?? 'unknown error';
  const cause = CAUSES[code] ?? `${String(error.syscall)} failed with ${code}`;
  return new PersistError(`cannot ${action} ${JSON.stringify(path)}: ${cause}`);
}
