/**
 * Starting and stopping the servers that load runs, benchmarks and tests need.
 */
import { type ChildProcess, type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';

const START_DEADLINE_MS = 60_000;
const STOP_DEADLINE_MS = 30_000;
const KEPT_LOG_LINES = 20;
/** On Windows every signal kills at once, and the service takes a message instead. */
const STOPS_BY_MESSAGE = process.platform === 'win32';

/** A server process that this program started. */
export interface Server {
  readonly url: string;
  readonly pid: number;
  /** Sends SIGTERM and waits. Rejects if the server died early, hangs or exits with a failure. */
  stop(): Promise<void>;
  /** Sends SIGKILL and waits. */
  kill(): Promise<void>;
}

/**
 * Runs a command and waits for its `{"msg":"listening","url":…}` line on standard output. Until
 * then, `signal` kills it. `deadlineMs` replaces the time allowed for the start, and for the stop.
 */
export async function startServer(
  command: string[],
  signal?: AbortSignal,
  deadlineMs?: number,
): Promise<Server> {
  signal?.throwIfAborted();
  const [program, ...args] = command;
  const child = spawn(program, args, {
    env: neutralEnv(),
    stdio: ['ignore', 'pipe', 'pipe', STOPS_BY_MESSAGE ? 'ipc' : 'ignore'],
  }) as ChildProcessByStdio<null, Readable, Readable>;
  await new Promise((resolve, reject) => child.once('spawn', resolve).once('error', reject));
  const pid = child.pid as number;
  killWithParent(child);

  const ended = new Promise<string>((resolve) => {
    child.once('close', (code, killedBy) => resolve(killedBy ?? `code ${code}`));
  });
  const log: string[] = [];
  const failure = (what: string): Error => new Error([`the server ${what}`, ...log].join('\n  '));
  const keep = (line: string): void => {
    if (log.push(line) > KEPT_LOG_LINES) log.shift();
  };
  createInterface(child.stderr).on('line', keep);
  const stdout = createInterface(child.stdout).on('line', keep);

  const kill = (): void => void child.kill('SIGKILL');
  const startDeadline = setTimeout(kill, deadlineMs ?? START_DEADLINE_MS);
  signal?.addEventListener('abort', kill);
  const url = await new Promise<string>((resolve, reject) => {
    stdout.on('line', (line) => {
      const announced = listeningUrl(line);
      if (announced) resolve(announced);
    });
    void ended.then((how) => reject(failure(`ended with ${how} and never said it was listening`)));
  }).finally(() => {
    clearTimeout(startDeadline);
    signal?.removeEventListener('abort', kill);
  });

  async function stop(): Promise<void> {
    const wasRunning = STOPS_BY_MESSAGE
      ? child.connected && child.send('shutdown')
      : child.kill('SIGTERM');
    const stopDeadline = setTimeout(kill, deadlineMs ?? STOP_DEADLINE_MS);
    const how = await ended;
    clearTimeout(stopDeadline);
    if (!wasRunning) throw failure(`ended by itself with ${how}`);
    if (how !== 'code 0') throw failure(`did not stop cleanly on SIGTERM: it ended with ${how}`);
  }
  return {
    url,
    pid,
    stop,
    kill: async () => {
      kill();
      await ended;
    },
  };
}

/** The caller's own settings must not point a test service at real data or real sinks. */
function neutralEnv(): NodeJS.ProcessEnv {
  return Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !name.startsWith('TALLYCACHE_')),
  );
}

function listeningUrl(line: string): string | undefined {
  try {
    const { msg, url } = JSON.parse(line) as { msg?: unknown; url?: unknown };
    return msg === 'listening' && typeof url === 'string' ? new URL(url).origin : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Has the child killed when this process ends. No exit handler runs after SIGKILL, but the kernel
 * still closes the pipe that this watcher reads.
 */
export function killWithParent(child: ChildProcess): void {
  // On Windows, Node puts its children in a job object, which kills them when Node ends.
  if (process.platform === 'win32') return;
  const watcher = spawn('/bin/sh', ['-c', 'read -r _; kill -KILL "$0"', String(child.pid)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  watcher.unref();
  (watcher.stdin as Socket).unref();
  child.once('exit', () => watcher.kill('SIGKILL'));
}
