/** Sends a change, and finds out what became of it if no reply says so. */
import { request } from '../shared/api.js';
import { isTemporary, mayHaveApplied, Refused } from '../shared/failures.js';
import type { Result } from './subject.js';

const TIMEOUT_MS = 10_000;
const PAUSE_MS = 1000;
/** A repeat may be what applies the change, which must not come long after the user asked for it. */
const LOOK_UP_MS = 45_000;
const NO_ROOM = ['idempotency_full', 'out_of_memory'];

export type Sent =
  | { outcome: 'done'; results: Result[]; wasInDoubt: boolean }
  | { outcome: 'conflict' }
  | { outcome: 'unknown' };

/** Throws if it was refused. `signal` ends the looking up, but not a request that is on its way. */
export async function send(
  ops: object[],
  signal: AbortSignal,
  onDoubt: (error: unknown) => void,
): Promise<Sent> {
  // `randomUUID` is missing from a page that is served over plain HTTP.
  const headers = { 'idempotency-key': crypto.getRandomValues(new Uint32Array(4)).join('-') };
  const age = stopwatch();
  try {
    return await post(ops, headers, false);
  } catch (error) {
    if (error instanceof Refused && NO_ROOM.includes(error.code ?? '')) return sendUnrecorded(ops);
    if (!mayHaveApplied(error)) throw error;
    onDoubt(error);
  }
  // Under the same idempotency key, a repeat gets the first result if there is one.
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    if (signal.aborted || age() > LOOK_UP_MS) return { outcome: 'unknown' };
    try {
      return await post(ops, { ...headers, 'retry-age-ms': String(age()) }, true);
    } catch (error) {
      if (!isTemporary(error)) return { outcome: 'unknown' };
    }
  }
}

/** A store that has no room to record a change must still let keys be deleted. */
async function sendUnrecorded(ops: object[]): Promise<Sent> {
  try {
    return await post(ops, {}, false);
  } catch (error) {
    if (mayHaveApplied(error)) return { outcome: 'unknown' };
    throw error;
  }
}

async function post(
  ops: object[],
  headers: Record<string, string>,
  wasInDoubt: boolean,
): Promise<Sent> {
  const sending = { method: 'POST', headers, body: JSON.stringify({ atomic: true, ops }) };
  try {
    const reply = await request('v1/batch', AbortSignal.timeout(TIMEOUT_MS), sending);
    const { results } = reply.exactJson<{ results: Result[] }>();
    return { outcome: 'done', results, wasInDoubt };
  } catch (error) {
    if (!(error instanceof Refused && error.code === 'aborted')) throw error;
    const code = error.problem.cause as string;
    if (code === 'precondition_failed') return { outcome: 'conflict' };
    throw new Refused(error.status, { ...error.problem, code });
  }
}

/** One clock stops while the machine sleeps, and the other can be set back. */
function stopwatch(): () => number {
  const [steadyMs, timeOfDayMs] = [performance.now(), Date.now()];
  return () => Math.ceil(Math.max(performance.now() - steadyMs, Date.now() - timeOfDayMs));
}
