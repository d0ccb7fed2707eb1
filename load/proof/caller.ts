import { createHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatCount } from '../format.js';
import { type Traffic, trafficOf } from './drive.js';
import { type Reply, REPLY_DEADLINE_SECONDS, type Request } from './http.js';
import type { Session } from './session.js';

const RESEND_PAUSE_MS = 5;
const MAX_RESEND_PAUSE_MS = 100;
/** On a busy machine, waiting for a few restarts can use up a request's time. */
const MIN_RESENDS = 20;
/** A worker that has just started gets its share only from connections that are opened anew. */
const REQUESTS_PER_RECONNECT = 20;

/** What a fault may do to a request. Anything else fails the scenario. */
export type FailureKind = 'cut off' | 'unavailable';

/** A batch whose operations have keys of their own says so in its results, not in a header. */
function isReplay(reply: Reply): boolean {
  return reply.header('idempotent-replayed') === 'true' || reply.body.includes('"replayed":true');
}

/** Sends requests and times them. After an expected failure, it resends as a client would. */
export class Caller {
  replies = 0;
  /** Attempts that failed in an expected way. */
  failedAttempts = 0;
  /** Requests that were sent more than once. */
  resent = 0;
  /** Those of them that had taken effect all the same. */
  replayed = 0;
  readonly #session: Session;
  readonly #expected: readonly FailureKind[];
  readonly #latencyMicros = createHistogram();
  readonly #startedMs = performance.now();
  #sent = 0;

  constructor(session: Session, expected: readonly FailureKind[] = []) {
    this.#session = session;
    this.#expected = expected;
  }

  /** Without a `url`, each attempt goes to the next instance. */
  async send(request: Request, url?: string): Promise<Reply> {
    const headers = { ...request.headers };
    if (++this.#sent % REQUESTS_PER_RECONNECT === 0) headers.connection = 'close';
    const startMs = performance.now();
    for (let resends = 0; ; resends++) {
      const isLate = performance.now() - startMs > REPLY_DEADLINE_SECONDS * 1000;
      const isLast = isLate && resends >= MIN_RESENDS;
      const reply = await this.#attempt({ ...request, headers }, url, isLast ? [] : this.#expected);
      if (reply) {
        this.#latencyMicros.record(Math.ceil((performance.now() - startMs) * 1000));
        this.replies++;
        if (resends > 0) this.resent++;
        if (resends > 0 && isReplay(reply)) this.replayed++;
        return reply;
      }
      this.failedAttempts++;
      await sleep(Math.min(resends * RESEND_PAUSE_MS, MAX_RESEND_PAUSE_MS));
    }
  }

  describeResends(): string {
    return `${formatCount(this.resent)} requests resent, ${formatCount(this.replayed)} of them replayed`;
  }

  reportKills(kills: number): { note: string; problems: string[] } {
    return {
      note: `${kills} kills, ${this.describeResends()}`,
      problems: this.resent === 0 ? ['no kill cut a request off'] : [],
    };
  }

  traffic(): Traffic {
    return trafficOf(this.replies, performance.now() - this.#startedMs, this.#latencyMicros);
  }

  /** Gives nothing after one of the `excused` failures. */
  async #attempt(
    request: Request,
    url: string | undefined,
    excused: readonly FailureKind[],
  ): Promise<Reply | undefined> {
    try {
      const reply = await this.#session.send(request, url);
      // In a batch, each op has a status of its own.
      const isUnavailable = reply.status === 503 || reply.body.includes('"status":503');
      return isUnavailable && excused.includes('unavailable') ? undefined : reply;
    } catch (error) {
      // A kill ends connections at once. A request that hangs is a fault, which a resend would hide.
      const hung = ((error as Error).cause as Error | undefined)?.name === 'TimeoutError';
      if (hung || !excused.includes('cut off')) throw error;
      return undefined;
    }
  }
}
