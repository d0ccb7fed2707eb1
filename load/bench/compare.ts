import { messageOf } from '../command.js';
import { formatCount } from '../format.js';
import type { Cores } from './cpu.js';
import { measure } from './measure.js';
import type { Sample } from './measure.js';
import type { Peer, RunningPeer } from './peer.js';
import type { Series } from './report.js';
import { runWrk } from './wrk.js';

export interface Plan {
  readonly rounds: number;
  readonly seconds: number;
  readonly cores: Cores;
  readonly signal: AbortSignal;
}

interface Entrant extends Series {
  readonly running: RunningPeer;
}

/** Starts the peers, warms each up, and measures them in turn, round after round. */
export async function compare(peers: Peer[], plan: Plan): Promise<Series[]> {
  const entrants: Entrant[] = [];
  try {
    for (const peer of peers) {
      entrants.push({ name: peer.name, samples: [], running: await peer.start(plan.cores.server) });
    }
    for (const entrant of entrants) await takeTurn('warm-up', entrant, plan);
    for (let round = 1; round <= plan.rounds; round++) {
      // The order alternates, so that a drift in the machine's speed favours nobody.
      for (const entrant of round % 2 === 1 ? entrants : entrants.toReversed()) {
        entrant.samples.push(await takeTurn(`round ${round} of ${plan.rounds}`, entrant, plan));
      }
    }
    return entrants;
  } finally {
    for (const { name, running } of entrants) {
      await running.stop().catch((error) => console.error(`${name}: ${messageOf(error)}`));
    }
  }
}

async function takeTurn(label: string, { name, running }: Entrant, plan: Plan): Promise<Sample> {
  try {
    const { seconds, cores, signal } = plan;
    const sample = await measure(running, () => runWrk(running.increment, seconds, cores, signal));
    const rates = `${formatCount(sample.perSecond)} req/s, ${formatCount(sample.perCpuSecond)} req/CPU-s`;
    console.error(`${label}, ${name}: ${rates}`);
    return sample;
  } catch (cause) {
    throw new Error(`${label}, ${name}`, { cause });
  }
}
