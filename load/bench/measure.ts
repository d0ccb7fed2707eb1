import { cpuSeconds } from './cpu.js';
import type { RunningPeer, Work } from './work.js';

export type Sample = Partial<Record<Figure, number>>;
export type Figure =
  | 'perSecond'
  | 'perCpuSecond'
  | 'cpuNs'
  | 'frontCpuNs'
  | 'redisCpuNs'
  | 'busyCores'
  | 'p50Ms'
  | 'p99Ms'
  | 'writesPerSecond'
  | 'emptyBytes'
  | 'fullBytes'
  | 'bytesPerKey'
  | 'startSeconds'
  | 'saveSeconds'
  | 'restartSeconds'
  | 'saveBytes';

/** One entrant's samples, by round. */
export interface Series {
  readonly name: string;
  readonly samples: Sample[];
}

/** One timed run. Rejects unless the peer did what it acknowledged. */
export async function measure(peer: RunningPeer, work: Work): Promise<Sample> {
  const usedCpuSeconds = (): number => peer.pids.reduce((sum, pid) => sum + cpuSeconds(pid), 0);
  const redisCpuSeconds = (): number => (peer.redisPid ? cpuSeconds(peer.redisPid) : 0);
  const countBefore = await peer.countDone(work);
  const [cpuBefore, redisBefore] = [usedCpuSeconds(), redisCpuSeconds()];
  const { acknowledged, abandoned, errors, seconds, p50Ms, p99Ms, writesPerSecond } =
    await peer.run(work);
  const cpuSpent = usedCpuSeconds() - cpuBefore;
  const redisSpent = redisCpuSeconds() - redisBefore;
  const counted = (await peer.countDone(work)) - countBefore;

  if (errors > 0 || acknowledged === 0) {
    throw new Error(`${errors} errors and ${acknowledged} operations acknowledged`);
  }
  if (!(counted >= acknowledged && counted <= acknowledged + abandoned)) {
    throw new Error(`acknowledged ${acknowledged} operations but counted ${counted}`);
  }
  return {
    perSecond: acknowledged / seconds,
    perCpuSecond: acknowledged / cpuSpent,
    cpuNs: (1e9 * cpuSpent) / acknowledged,
    ...(peer.redisPid && {
      frontCpuNs: (1e9 * (cpuSpent - redisSpent)) / acknowledged,
      redisCpuNs: (1e9 * redisSpent) / acknowledged,
    }),
    busyCores: cpuSpent / seconds,
    p50Ms,
    p99Ms,
    writesPerSecond,
  };
}
