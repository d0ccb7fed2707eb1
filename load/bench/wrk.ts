import { execFile, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Cores } from './cpu.js';
import type { RunningPeer } from './peer.js';

export const CONNECTIONS = 64;
const SCRIPT = fileURLToPath(new URL('wrk.lua', import.meta.url));

export interface WrkSummary {
  readonly replies: number;
  /** Failed connections, time-outs, and replies with a status of 400 or more. */
  readonly errors: number;
  readonly seconds: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

export function requireWrk(): void {
  if (spawnSync('wrk', ['--version']).error) {
    throw new Error(
      'this benchmark needs wrk on the PATH: `apt install wrk` or `brew install wrk`',
    );
  }
}

export async function runWrk(
  { method, url }: RunningPeer['increment'],
  seconds: number,
  cores: Cores,
  signal: AbortSignal,
): Promise<WrkSummary> {
  const flags = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '30s', '-s', SCRIPT];
  const [program, ...args] = cores.generator(['wrk', ...flags, url, '--', method]);
  const { stdout } = await promisify(execFile)(program, args, { signal });
  return JSON.parse(stdout.slice(stdout.lastIndexOf('{'))) as WrkSummary;
}
