/**
 * A lock that ends with its process. A claim is a listening Unix socket in the folder: the kernel
 * answers for it while its owner lives, even to another container, and refuses once it is dead.
 *
 * Each process shows its claim first and looks for others second, so of two that start together
 * at least one sees the other. No name is used twice, so removing a dead claim races with nothing.
 */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, fstatSync } from 'node:fs';
import { mkdtemp, readdir, rename, rm, rmdir, symlink } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, explain, FolderInUse } from './persist-error.js';

const CLAIM = /^tallycache\.lock-[0-9a-f]{16}$/;
const DRAFT = /^tallycache\.lock-[0-9a-f]{16}\.new$/;
/** The lowest limit among Unix systems. Node silently truncates a longer path. */
const MAX_SOCKET_PATH_BYTES = 103;
const LOOKS = 40;
const LOOK_PAUSE_MS = 50;

/** `fd` is the open folder, and must outlive the lock. Resolves to the way to unlock. */
export async function lockFolder(
  path: string,
  fd: number,
  platform: NodeJS.Platform,
): Promise<() => Promise<void>> {
  if (platform === 'win32') return lockWithPipe(path, fd);
  if (fitsSockets(path)) return claimFolder(path, path);
  const alias = `/proc/self/fd/${fd}`;
  if (platform === 'linux' && existsSync(alias)) return claimFolder(path, alias);
  return withShortLink(path, (link) => claimFolder(path, link));
}

function fitsSockets(folder: string): boolean {
  return Buffer.byteLength(join(folder, draftOf(newClaim()))) <= MAX_SOCKET_PATH_BYTES;
}

const newClaim = (): string => `tallycache.lock-${randomBytes(8).toString('hex')}`;
const draftOf = (claim: string): string => `${claim}.new`;

/** A socket needs its short path only to be bound or reached, so the link can go afterwards. */
async function withShortLink<T>(path: string, use: (link: string) => Promise<T>): Promise<T> {
  const base = fitsSockets(join(tmpdir(), 'tc-XXXXXX', 'd')) ? tmpdir() : '/tmp';
  const parent = await mkdtemp(join(base, 'tc-')).catch((error: unknown) => {
    throw explain(error, 'make a short link to --data-dir in', base);
  });
  const link = join(parent, 'd');
  try {
    await symlink(path, link);
    return await use(link);
  } finally {
    await rm(link, { force: true });
    await rmdir(parent);
  }
}

/** `folder` is a path to the same place that is short enough for a socket. */
async function claimFolder(path: string, folder: string): Promise<() => Promise<void>> {
  const claim = newClaim();
  const draft = draftOf(claim);
  const inUse = new FolderInUse(path);
  const server = createServer((socket) => socket.destroy()).unref();
  const unlock = async (): Promise<void> => {
    server.close();
    await rm(join(path, claim), { force: true });
  };

  // Between bind and listen a socket looks dead, so it gets its real name only afterwards.
  await once(server.listen({ path: join(folder, draft), writableAll: true }), 'listening');
  // A failed accept leaves the claim standing.
  server.on('error', () => {});
  try {
    await rename(join(folder, draft), join(folder, claim)).catch((error: unknown) => {
      // Only a process that holds the lock removes drafts.
      throw codeOf(error) === 'ENOENT' ? inUse : error;
    });
    if (!(await outlastsRivals(folder, claim))) throw inUse;
    const drafts = (await readdir(folder)).filter((name) => DRAFT.test(name));
    for (const name of drafts) await rm(join(folder, name), { force: true });
    return unlock;
  } catch (error) {
    await unlock();
    throw error;
  }
}

/**
 * Resolves to whether every other claim went away. Among processes that start together, the one
 * whose claim sorts first waits, and the rest give way. A process that holds the lock never gives
 * way.
 */
async function outlastsRivals(folder: string, claim: string): Promise<boolean> {
  let known: string[] = [];
  for (let look = 0; look < LOOKS; look++) {
    // On macOS a socket with a full backlog looks dead. So that a suspended holder's backlog does
    // not fill up, a known rival is probed again only at the last look.
    if (look === LOOKS - 1) known = [];
    const rivals: string[] = [];
    for (const name of await readdir(folder)) {
      if (name === claim || !CLAIM.test(name)) continue;
      if (known.includes(name) || (await isAlive(join(folder, name)))) rivals.push(name);
      else await rm(join(folder, name), { force: true });
    }
    if (rivals.length === 0) return true;
    if (rivals.some((name) => name < claim)) return false;
    known = rivals;
    await sleep(LOOK_PAUSE_MS);
  }
  return false;
}

/** In doubt the owner counts as alive, for example when it is frozen and its backlog is full. */
async function isAlive(socketPath: string): Promise<boolean> {
  const socket = connect(socketPath);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return codeOf(error) !== 'ECONNREFUSED' && codeOf(error) !== 'ENOENT';
  } finally {
    socket.destroy();
  }
}

/**
 * The lock of a folder on Windows, where Node has no Unix sockets: a named pipe. Only one process can
 * create it, and the system removes it when that process ends.
 */
async function lockWithPipe(path: string, fd: number): Promise<() => Promise<void>> {
  // One folder has many paths: in other case, with short names, through junctions and mapped drives.
  const { dev, ino } = fstatSync(fd, { bigint: true });
  const server = createServer((socket) => socket.destroy()).unref();
  server.listen({ path: `\\\\.\\pipe\\tallycache-${dev}-${ino}`, exclusive: true });
  await once(server, 'listening').catch((error: unknown) => {
    throw codeOf(error) === 'EADDRINUSE' ? new FolderInUse(path) : error;
  });
  // A failed accept leaves the pipe standing.
  server.on('error', () => {});
  return async () => void (await once(server.close(), 'close'));
}
