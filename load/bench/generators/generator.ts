import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import type { Plan } from '../work.js';

/** Runs a load generator on its own core, and gives what it printed. */
export async function generate(command: string[], { cores, signal }: Plan): Promise<string> {
  const [program, ...args] = cores.generator(command);
  return (await promisify(execFile)(program, args, { signal })).stdout;
}
