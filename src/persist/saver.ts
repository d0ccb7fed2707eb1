import type { Logger } from 'pino';

export interface SaveObserver {
  saved(bytes: number, durationMs: number): void;
  failed(): void;
}

export interface SaverParts {
  /** Resolves to the size of the save. Rejects with a `PersistError`. */
  checkpoint(isLast: boolean): Promise<number>;
  /** Makes the checkpoint under way end soon, with or without a save. */
  abandon(): void;
  hasChanges(): boolean;
  intervalMs: number;
  logger: Logger;
  observer: SaveObserver;
}

/** Saves once in each interval that saw a change, one save at a time, and once more at the end. */
export class Saver {
  readonly #parts: SaverParts;
  #isStopping = false;
  #timer: NodeJS.Timeout | undefined;
  #running: Promise<void> | undefined;

  constructor(parts: SaverParts) {
    this.#parts = parts;
  }

  start(): void {
    this.#timer = setInterval(() => {
      if (this.#parts.hasChanges()) this.saveSoon();
    }, this.#parts.intervalMs);
  }

  saveSoon(): void {
    if (this.#isStopping || this.#timer === undefined) return;
    this.#running ??= this.#save(false)
      // It is logged and counted, and the next interval tries again.
      .catch(() => {})
      .finally(() => (this.#running = undefined));
  }

  /** No save begins by itself from now on. */
  stop(): void {
    clearInterval(this.#timer);
    this.#isStopping = true;
  }

  /** Call after `stop`, once nothing writes to the store any more. Rejects if the save fails. */
  async saveLast(): Promise<void> {
    // A save under way may be out of date already.
    await this.abandon();
    await this.#save(true);
  }

  async abandon(): Promise<void> {
    if (this.#running) this.#parts.abandon();
    await this.#running;
  }

  async #save(isLast: boolean): Promise<void> {
    const { logger, observer } = this.#parts;
    const startMs = performance.now();
    try {
      const bytes = await this.#parts.checkpoint(isLast);
      const durationMs = Math.round(performance.now() - startMs);
      observer.saved(bytes, durationMs);
      logger[isLast ? 'info' : 'debug']({ bytes, durationMs }, 'saved');
    } catch (error) {
      if (this.#isStopping && !isLast) return;
      observer.failed();
      logger.error({ reason: (error as Error).message }, 'save failed');
      throw error;
    }
  }
}
