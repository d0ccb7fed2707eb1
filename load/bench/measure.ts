import { cpuSeconds } from './cpu.js';
import type { RunningPeer } from './peer.js';
import { CONNECTIONS } from './wrk.js';
import type { WrkSummary } from './wrk.js';

export interface Sample {
  readonly perSecond: number;
  readonly perCpuSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

/** One timed run. Rejects unless the peer counted what it acknowledged. */
export async function measure(
  peer: RunningPeer,
  generate: () => Promise<WrkSummary>,
): Promise<Sample> {
  const usedCpuSeconds = (): number => peer.pids.reduce((sum, pid) => sum + cpuSeconds(pid), 0);
  const countBefore = await peer.readCount();
  const cpuBefore = usedCpuSeconds();
  const { replies, errors, seconds, p50Ms, p99Ms } = await generate();
  const cpuSpent = usedCpuSeconds() - cpuBefore;
  const counted = (await peer.readCount()) - countBefore;

  if (errors > 0 || replies === 0) throw new Error(`${errors} errors and ${replies} replies`);
  // When its time is up, wrk abandons at most one request on each connection.
  if (counted < replies || counted > replies + CONNECTIONS) {
    throw new Error(`acknowledged ${replies} increments but counted ${counted}`);
  }
  return { perSecond: replies / seconds, perCpuSecond: replies / cpuSpent, p50Ms, p99Ms };
}
