import type { Worker } from 'node:worker_threads';
import type { Logger } from 'pino';
import type { Reloadable, SupervisorMessage, WorkerMessage } from './protocol.js';

const FIRST_BACK_OFF_MS = 50;
const MAX_BACK_OFF_MS = 5000;
/** A thread that served for this long was not in a crash loop. */
const STABLE_AFTER_MS = 10_000;

/** No wait after a first crash; then twice as long each time, up to a bound. */
export function restartDelayMs(crashesInARow: number): number {
  if (crashesInARow <= 1) return 0;
  return Math.min(FIRST_BACK_OFF_MS * 2 ** (crashesInARow - 2), MAX_BACK_OFF_MS);
}

export interface WorkerSlotOptions {
  logger: Logger;
  spawn(): Worker;
  /** Called once a thread's exit is confirmed, and before its replacement starts. */
  onExit(): void;
  onRestart(): void;
}

interface Thread {
  worker: Worker;
  /** Resolves to whether the thread became ready. */
  started: Promise<boolean>;
  exited: Promise<void>;
  /** The callers that wait for a reload to take effect. The thread confirms them in order. */
  reloads: (() => void)[];
  readyAtMs?: number;
  error?: unknown;
  terminated?: boolean;
}

/** Keeps one worker id filled with a running thread. */
export class WorkerSlot {
  readonly #options: WorkerSlotOptions;
  #thread: Thread | undefined;
  #replacesThreads = false;
  #crashesInARow = 0;
  #restartTimer: NodeJS.Timeout | undefined;

  constructor(options: WorkerSlotOptions) {
    this.#options = options;
  }

  /** Rejects if the first thread does not come up, since another would fare no better. */
  async start(): Promise<void> {
    const thread = this.#launch();
    if (!(await thread.started)) {
      throw new Error('a worker exited while starting', { cause: thread.error });
    }
    this.#replacesThreads = true;
  }

  /** Resolves once the present thread, if there is one, has come up or failed to. */
  async whenStarted(): Promise<void> {
    await this.#thread?.started;
  }

  /** Ends the thread without letting it finish. It is replaced at once, unless the slot is draining. */
  async terminate(): Promise<void> {
    const thread = this.#thread;
    if (!thread) return;
    thread.terminated = true;
    // A starting thread has a child process, which would be left a zombie.
    await thread.started;
    await thread.worker.terminate();
    await thread.exited;
  }

  /** Resolves once the thread uses what it is sent, or has exited. */
  async reload(latest: Reloadable): Promise<void> {
    if (!this.#thread) return;
    const { worker, reloads } = this.#thread;
    worker.postMessage({ type: 'reload', ...latest } satisfies SupervisorMessage);
    await new Promise<void>((resolve) => reloads.push(resolve));
  }

  /** Lets the thread finish its requests, and resolves when it has exited for good. */
  async drain(): Promise<void> {
    this.#replacesThreads = false;
    clearTimeout(this.#restartTimer);
    this.#thread?.worker.postMessage({ type: 'drain' } satisfies SupervisorMessage);
    await this.#thread?.exited;
  }

  #launch(): Thread {
    const worker = this.#options.spawn();
    const thread: Thread = {
      worker,
      reloads: [],
      started: new Promise((resolve) => {
        worker.once('exit', () => resolve(false));
        worker.on('message', (message: WorkerMessage) => {
          if (message.type === 'reloaded') thread.reloads.shift()?.();
          if (message.type !== 'ready') return;
          thread.readyAtMs = performance.now();
          resolve(true);
        });
      }),
      exited: new Promise((resolve) => worker.once('exit', () => resolve())),
    };
    worker.on('error', (error) => (thread.error = error));
    worker.once('exit', (exitCode) => this.#onExit(thread, exitCode));
    this.#thread = thread;
    return thread;
  }

  #onExit({ readyAtMs, error, terminated, reloads }: Thread, exitCode: number): void {
    this.#thread = undefined;
    for (const resolve of reloads) resolve();
    this.#options.onExit();
    if (!this.#replacesThreads) {
      if (error) this.#options.logger.error({ err: error }, 'worker failed');
      return;
    }
    const wasStable = readyAtMs !== undefined && performance.now() - readyAtMs >= STABLE_AFTER_MS;
    if (terminated || wasStable) this.#crashesInARow = 0;
    if (terminated) {
      this.#options.logger.warn('worker terminated; replacing it');
      this.#restart();
    } else {
      this.#restartAfterCrash({ err: error, exitCode });
    }
  }

  #restartAfterCrash(cause: object): void {
    const delayMs = restartDelayMs(++this.#crashesInARow);
    this.#options.logger.error({ ...cause, delayMs }, 'worker died; replacing it');
    this.#restartTimer = setTimeout(() => this.#restart(), delayMs);
  }

  #restart(): void {
    try {
      this.#launch();
      this.#options.onRestart();
    } catch (error) {
      // The system may be out of threads or descriptors for the moment.
      this.#restartAfterCrash({ err: error });
    }
  }
}
