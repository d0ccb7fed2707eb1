import { messageOf } from '../command.js';
import { formatCount } from '../format.js';
import { measure, type Sample, type Series } from './measure.js';
import { keyBatches, kindOf } from './work.js';
import type { Peer, Plan, RunningPeer, Work } from './work.js';

/** A JIT compiler warms up by work done, not by time, so a slow start earns more turns. */
const WARM_UP_REQUESTS = 30_000;
const MAX_WARM_UP_TURNS = 4;

export interface Entrant {
  readonly name: string;
  readonly peer: Peer;
  readonly work: Work;
}

export type Started = Entrant & Series & { readonly running: RunningPeer };

/** Gives each entrant a server of its own for as long as `use` runs. */
export async function withServers(
  entrants: Entrant[],
  plan: Plan,
  use: (started: Started[]) => Promise<void>,
): Promise<Series[]> {
  const started: Started[] = [];
  try {
    for (const entrant of entrants) {
      started.push({ ...entrant, samples: [], running: await entrant.peer.start(plan) });
    }
    await use(started);
    return started.map(({ name, samples }) => ({ name, samples }));
  } finally {
    for (const { name, running } of started) {
      await running.stop().catch((error) => console.error(`${name}: ${messageOf(error)}`));
    }
  }
}

export async function fill({ running, work }: Started, { signal }: Plan, start = 0): Promise<void> {
  for (const keys of keyBatches(kindOf(work), start + work.keys, start)) {
    signal.throwIfAborted();
    await running.write(kindOf(work), keys);
  }
}

/** Fills the servers, warms each up, and measures them in turn, round after round. */
export function compareSpeed(entrants: Entrant[], plan: Plan): Promise<Series[]> {
  return withServers(entrants, plan, async (started) => {
    for (const entrant of started) await fill(entrant, plan);
    for (const entrant of started) await warmUp(entrant, plan);
    for (let round = 1; round <= plan.rounds; round++) {
      // The order alternates, so that a drift in the machine's speed favours nobody.
      for (const entrant of round % 2 === 1 ? started : started.toReversed()) {
        entrant.samples.push(await takeTurn(`round ${round} of ${plan.rounds}`, entrant, plan));
      }
    }
  });
}

async function warmUp(entrant: Started, plan: Plan): Promise<void> {
  for (let turn = 0, done = 0; turn < MAX_WARM_UP_TURNS && done < WARM_UP_REQUESTS; turn++) {
    const { perSecond = 0 } = await takeTurn('warm-up', entrant, plan);
    done += (perSecond * plan.seconds) / (entrant.work.bulk?.size ?? 1);
  }
}

async function takeTurn(label: string, entrant: Started, plan: Plan): Promise<Sample> {
  plan.signal.throwIfAborted();
  try {
    const sample = await measure(entrant.running, entrant.work);
    console.error(`  ${label}, ${entrant.name}: ${formatCount(sample.perCpuSecond ?? 0)} op/CPU-s`);
    return sample;
  } catch (cause) {
    throw new Error(`${label}, ${entrant.name}`, { cause });
  }
}
