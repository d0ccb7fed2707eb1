import { request, withDeadline } from './api.js';
import { connection } from './connection.js';
import { explain, isTemporary } from './failures.js';
import { Poller } from './poller.js';

const TIMEOUT_MS = 120_000;
const MIN_REST_MS = 10_000;
const MIN_RETRY_MS = 2000;
/** A read may walk every key, so the longer it takes, the longer the rest after it. */
const REST_PER_READ = 50;

/** For a request that may walk every key. Numbers come as digits. */
export async function readWalk<T>(path: string, signal: AbortSignal): Promise<T> {
  const reply = await request(path, withDeadline(signal, TIMEOUT_MS));
  signal.throwIfAborted();
  return reply.exactJson<T>();
}

/** Keeps a part of a view up to date, and tries again after a failure. */
export class Reader {
  private readonly poller: Poller;
  private following: string | undefined;

  constructor(read: (signal: AbortSignal) => Promise<void>, onFailure: (words: string) => void) {
    this.poller = new Poller(async (signal) => {
      const startMs = performance.now();
      try {
        await read(signal);
      } catch (error) {
        if (!signal.aborted) onFailure(explain(error));
        if (isTemporary(error)) return Math.max(MIN_RETRY_MS, performance.now() - startMs);
      }
      return Math.max(MIN_REST_MS, REST_PER_READ * (performance.now() - startMs));
    });
  }

  /** Reads now, unless both the subject and the state of the connection are as before. */
  follow(subject: string): void {
    const next = `${connection().state} ${subject}`;
    if (next !== this.following) this.poller.start();
    this.following = next;
  }

  refresh(): void {
    if (this.following !== undefined) this.poller.start();
  }

  stop(): void {
    this.following = undefined;
    this.poller.stop();
  }
}
