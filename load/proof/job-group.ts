import type { Observer } from './drive.js';

export type Job = () => Promise<void>;

/** Repeats jobs side by side, until the work is done, one of them fails or the run is interrupted. */
export class JobGroup {
  readonly #signal: AbortSignal | undefined;
  readonly #isDone: () => boolean;
  readonly #afterEach: () => void;
  readonly #failures: unknown[] = [];

  /** A group that reports `progress` after each job, and is done once that reaches `total`. */
  static untilTotal(observer: Observer, progress: () => number, total: number): JobGroup {
    return new JobGroup(
      observer,
      () => progress() >= total,
      () => observer.onProgress?.(progress(), total),
    );
  }

  constructor({ signal }: Observer, isDone: () => boolean, afterEach = (): void => {}) {
    this.#signal = signal;
    this.#isDone = isDone;
    this.#afterEach = afterEach;
  }

  get isEnding(): boolean {
    return this.#isDone() || this.#failures.length > 0 || this.#signal?.aborted === true;
  }

  /** Waits for every job under way even after a failure, so that none outlives the clean-up. */
  async run(jobs: Job[]): Promise<void> {
    await Promise.all(jobs.map((job) => this.#repeat(job)));
    this.#signal?.throwIfAborted();
    if (this.#failures.length > 0) throw this.#failures[0];
  }

  async #repeat(job: Job): Promise<void> {
    while (!this.isEnding) {
      await job().catch((error) => this.#failures.push(error));
      this.#afterEach();
    }
  }
}
