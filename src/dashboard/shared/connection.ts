/** Asks the service for its statistics every second, and so tells every view how things stand. */
import { type Answer, request, withDeadline } from './api.js';
import { explain, Refused, Unreachable } from './failures.js';
import { Poller } from './poller.js';
import { currentToken, setToken } from './token.js';

const INTERVAL_MS = 1000;
const TIMEOUT_MS = 5000;

export interface Connection {
  /** `locked` needs a token. `refused` is answered, but with an error, as when Redis is down. */
  state: 'connecting' | 'live' | 'offline' | 'refused' | 'locked';
  /** What is wrong, in plain words. While locked, it is set only if a token was refused. */
  trouble?: string;
  /** The problem's code, while refused. */
  code?: string;
  /** The prefix that the token is limited to, or '' if it reaches all keys. Unknown until live. */
  scope?: string;
}

const listeners: ((now: Connection, before: Connection) => void)[] = [];
const statsListeners: ((stats: unknown) => void)[] = [];

let current: Connection = { state: 'connecting' };
let clockOffsetMs = 0;

const poller = new Poller(async (signal) => {
  try {
    const scope = await probe(withDeadline(signal, TIMEOUT_MS));
    if (!signal.aborted) enter({ state: 'live', scope });
  } catch (error) {
    if (signal.aborted) return INTERVAL_MS;
    if (error instanceof Refused && error.code === 'unauthorized') {
      const trouble = currentToken() === null ? undefined : explain(error);
      setToken(null);
      poller.stop();
      enter({ state: 'locked', trouble });
    } else {
      const state = error instanceof Unreachable ? 'offline' : 'refused';
      const code = error instanceof Refused ? error.code : undefined;
      enter({ state, trouble: explain(error), code, scope: current.scope });
    }
  }
  return INTERVAL_MS;
});

export function connection(): Connection {
  return current;
}

/** The listener hears of each change. */
export function onConnection(listener: (now: Connection, before: Connection) => void): void {
  listeners.push(listener);
}

/** The listener gets each reply of /v1/stats. */
export function onStats(listener: (stats: unknown) => void): void {
  statsListeners.push(listener);
}

/** Starts afresh, with whichever token there is now. The views drop all that they show. */
export function connect(): void {
  enter({ state: 'connecting' });
  poller.start();
}

/** The time by the service's clock, since the browser's may be wrong. */
export function serviceNowMs(): number {
  return Date.now() + clockOffsetMs;
}

/** Resolves to the token's scope. */
async function probe(signal: AbortSignal): Promise<string> {
  let reply: Answer;
  try {
    reply = await request('v1/stats', signal);
  } catch (error) {
    if (!(error instanceof Refused && error.code === 'out_of_scope')) throw error;
    // A token with a prefix may not read the statistics, and that refusal says nothing of the store.
    const date = (await request('readyz', signal)).headers.get('date');
    // The header drops the part of a second, so a browser that agrees with it is more exact.
    const offsetMs = date === null ? 0 : Date.parse(date) + 500 - Date.now();
    clockOffsetMs = Math.abs(offsetMs) > 2000 ? offsetMs : 0;
    return error.problem.prefix as string;
  }
  signal.throwIfAborted();
  const stats = JSON.parse(reply.text()) as { nowMs: number };
  clockOffsetMs = stats.nowMs - Date.now();
  for (const listener of statsListeners) listener(stats);
  return '';
}

function enter(next: Connection): void {
  const before = current;
  if (JSON.stringify(next) === JSON.stringify(before)) return;
  current = next;
  for (const listener of listeners) listener(next, before);
}
