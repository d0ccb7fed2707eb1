import { createHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Traffic } from '../../proof/drive.js';
import type { Reply, Request } from '../../proof/http.js';
import type { Session } from '../../proof/session.js';

const MAX_RESENDS = 50;
const RESEND_PAUSE_MS = 5;
/** A worker that has just started gets its share only from connections that are opened anew. */
const REQUESTS_PER_RECONNECT = 20;

/** Sends requests and times them. While workers are being killed, it resends as a client would. */
export class Caller {
  replies = 0;
  /** Requests that lost their connection. */
  resent = 0;
  /** Those of them that had taken effect all the same. */
  replayed = 0;
  readonly #session: Session;
  readonly #maxResends: number;
  readonly #latencyMicros = createHistogram();
  readonly #startedMs = performance.now();
  #sent = 0;

  constructor(session: Session, expectsKills: boolean) {
    this.#session = session;
    this.#maxResends = expectsKills ? MAX_RESENDS : 0;
  }

  async send(request: Request): Promise<Reply> {
    const headers = { ...request.headers };
    if (++this.#sent % REQUESTS_PER_RECONNECT === 0) headers.connection = 'close';
    const startMs = performance.now();
    for (let resends = 0; ; resends++) {
      try {
        const reply = await this.#session.send({ ...request, headers });
        this.#latencyMicros.record(Math.ceil((performance.now() - startMs) * 1000));
        this.replies++;
        if (resends > 0) this.resent++;
        if (resends > 0 && reply.header('idempotent-replayed') === 'true') this.replayed++;
        return reply;
      } catch (error) {
        // A kill ends connections at once. A request that hangs is a fault, which a resend would hide.
        const hung = ((error as Error).cause as Error | undefined)?.name === 'TimeoutError';
        if (hung || resends === this.#maxResends) throw error;
        await sleep(resends * RESEND_PAUSE_MS);
      }
    }
  }

  traffic(): Traffic {
    return {
      requests: this.replies,
      seconds: (performance.now() - this.#startedMs) / 1000,
      p50Ms: this.#latencyMicros.percentile(50) / 1000,
      p99Ms: this.#latencyMicros.percentile(99) / 1000,
      maxMs: this.#latencyMicros.max / 1000,
    };
  }
}
