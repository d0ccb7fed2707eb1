import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { freePorts } from '../process/ports.js';
import { type Server, startServer } from '../process/server.js';
import type { Plan } from './work.js';

const LISTEN_DEADLINE_MS = 10_000;

export interface Daemon extends Server {
  readonly port: number;
}

/** Names the programs that are not on the PATH, if any. */
export function missing(...programs: string[]): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const absent = programs.filter((name) => !folders.some((it) => existsSync(join(it, name))));
  return absent.length === 0 ? undefined : `${absent.join(' and ')} not found on the PATH`;
}

export function scriptCommand(script: URL, ...args: string[]): string[] {
  return [process.execPath, '--import', 'tsx', fileURLToPath(script), ...args];
}

/** Starts a server that has to be told its port, and does not announce when it is listening. */
export async function startDaemon(
  commandFor: (port: number) => string[],
  { cores, signal }: Plan,
): Promise<Daemon> {
  const [port] = await freePorts(1);
  // The shell makes the announcement that `startServer` waits for, then becomes the server.
  const announcement = JSON.stringify({ msg: 'listening', url: `http://127.0.0.1:${port}` });
  const shell = ['sh', '-c', 'echo "$0"; exec "$@"', announcement];
  const server = await startServer([...shell, ...cores.server(commandFor(port))], signal);
  for (const deadline = Date.now() + LISTEN_DEADLINE_MS; !(await accepts(port)); await sleep(20)) {
    if (Date.now() < deadline) continue;
    await server.stop();
    throw new Error(`nothing listened on port ${port}`);
  }
  return { ...server, port };
}

function accepts(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

/** Runs a load generator on its own core, and gives what it printed. */
export async function generate(command: string[], { cores, signal }: Plan): Promise<string> {
  const [program, ...args] = cores.generator(command);
  return (await promisify(execFile)(program, args, { signal })).stdout;
}
