import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fill, withServers, type Entrant, type Started } from './compare.js';
import type { Series } from './measure.js';
import type { Plan } from './work.js';

/** Turns of rest before a reading. An idle V8 takes minutes to shrink its young generations. */
const SETTLE_TURNS = 48;

/**
 * The growth of resident memory when a server that has its keys gets as many again. The first
 * filling pays for buffers and compiled code, so that these are not charged to the keys.
 */
export function compareFootprint(entrants: Entrant[], plan: Plan): Promise<Series[]> {
  return withServers(entrants, plan, async (started) => {
    const read = ({ running }: Started): number =>
      running.pids.reduce((sum, pid) => sum + residentBytes(pid), 0);
    async function fillAndRead(earlierFillings: number): Promise<number[]> {
      await Promise.all(started.map((it) => fill(it, plan, earlierFillings * it.work.keys)));
      await sleep(SETTLE_TURNS * plan.seconds * 1000, undefined, { signal: plan.signal });
      return started.map(read);
    }

    const empty = started.map(read);
    const half = await fillAndRead(0);
    const full = await fillAndRead(1);
    for (const [at, { name, running, work, samples }] of started.entries()) {
      const held = await running.countKeys();
      if (held !== 2 * work.keys) throw new Error(`${name} holds ${held} of ${2 * work.keys} keys`);
      const bytesPerKey = (full[at] - half[at]) / work.keys;
      samples.push({ emptyBytes: empty[at], fullBytes: full[at], bytesPerKey });
    }
  });
}

/** Pages of the program's own files hold no key, and the system takes them back when it likes. */
function residentBytes(pid: number): number {
  const kib = existsSync('/proc/self/status')
    ? /RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]
    : execFileSync('ps', ['-o', 'rss=', '-p', String(pid)], { encoding: 'utf8' });
  return Number(kib) * 1024;
}
