import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fill, withServers, type Entrant, type Started } from './compare.js';
import type { Series } from './measure.js';
import { keyBatches, kindOf, type Plan } from './work.js';

const WARM_UP_KEYS = 1000;
const WARM_UP_WRITES = 200;
/** Turns of rest before a reading. An idle V8 takes minutes to shrink its young generations. */
const SETTLE_TURNS = 48;

/**
 * The growth of resident memory from a warm, all but empty server to a full one. Warming up rewrites
 * the first thousand keys, so that buffers and compiled code are not charged to the keys.
 */
export function compareFootprint(entrants: Entrant[], plan: Plan): Promise<Series[]> {
  const settledBytes = async (started: Started[]): Promise<number[]> => {
    await sleep(SETTLE_TURNS * plan.seconds * 1000, undefined, { signal: plan.signal });
    return started.map(({ running }) =>
      running.pids.reduce((sum, pid) => sum + residentBytes(pid), 0),
    );
  };
  return withServers(entrants, plan, async (started) => {
    await Promise.all(started.map(warmUp));
    const empty = await settledBytes(started);
    await Promise.all(started.map((entrant) => fill(entrant, plan)));
    const full = await settledBytes(started);
    for (const [at, { name, running, work, samples }] of started.entries()) {
      const held = await running.countKeys();
      if (held !== work.keys) throw new Error(`${name} holds ${held} of ${work.keys} keys`);
      const bytesPerKey = (full[at] - empty[at]) / (work.keys - WARM_UP_KEYS);
      samples.push({ emptyBytes: empty[at], fullBytes: full[at], bytesPerKey });
    }
  });
}

async function warmUp({ running, work }: Started): Promise<void> {
  const [keys] = keyBatches(kindOf(work), WARM_UP_KEYS);
  for (let write = 0; write < WARM_UP_WRITES; write++) await running.write(kindOf(work), keys);
}

/** Pages of the program's own files hold no key, and the system takes them back when it likes. */
function residentBytes(pid: number): number {
  const kib = existsSync('/proc/self/status')
    ? /RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]
    : execFileSync('ps', ['-o', 'rss=', '-p', String(pid)], { encoding: 'utf8' });
  return Number(kib) * 1024;
}
