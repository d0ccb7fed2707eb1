import { formatCount } from '../format.js';
import { isCount, jsonOf, send, type Target, unexpected } from './http.js';

/** Less than one connection's part of the load, and more than stray health checks amount to. */
const LEAST_SHARE = 0.01;

/** Requests served so far, by instance and worker. */
export type WorkerCounts = Map<string, number>;

export async function readWorkerCounts(target: Target): Promise<WorkerCounts> {
  const counts: WorkerCounts = new Map();
  for (const url of target.urls) {
    const reply = await send(target, { method: 'GET', path: '/v1/stats' }, url);
    const { workers } = jsonOf(reply);
    if (!Array.isArray(workers)) throw unexpected(reply, '"workers" in /v1/stats');
    for (const { id, requests } of workers as { id: number; requests: unknown }[]) {
      if (!isCount(requests)) throw unexpected(reply, '"requests" for each worker in /v1/stats');
      counts.set(`${url} ${id}`, requests);
    }
  }
  return counts;
}

/**
 * One thread cannot race with itself, so a load that only one worker served proves nothing about
 * threads. With `mayHaveOneWorker`, that passes where there is no other, and the verdict says so.
 */
export function auditWorkers(
  before: WorkerCounts,
  after: WorkerCounts,
  requests: number,
  mayHaveOneWorker = false,
): { serving: number; problems: string[] } {
  const served = [...after].map(([worker, count]) => count - (before.get(worker) ?? 0));
  const serving = served.filter((count) => count >= requests * LEAST_SHARE).length;
  const spread = served.map(formatCount).join(' / ');
  const problem = `fewer than two workers shared the load (requests by worker: ${spread})`;
  const least = mayHaveOneWorker && served.length === 1 ? 1 : 2;
  return { serving, problems: serving >= least ? [] : [problem] };
}
