import type { Logger } from 'pino';
import type { Store } from '../store/store.js';
import type { DataFolder } from './data-folder.js';
import { PersistError } from './persist-error.js';
import { type SaveOptions, saveStore } from './save.js';

export interface SaveObserver {
  saved(bytes: number, durationMs: number): void;
  failed(): void;
}

export interface SaverParts {
  store: Store;
  folder: DataFolder;
  intervalMs: number;
  logger: Logger;
  observer: SaveObserver;
}

/** Saves once in each interval, one save at a time, and once more at the end. */
export class Saver {
  readonly #parts: SaverParts;
  readonly #stopping = new AbortController();
  #timer: NodeJS.Timeout | undefined;
  #running: Promise<void> | undefined;

  constructor(parts: SaverParts) {
    this.#parts = parts;
  }

  /** Call once the service is up. Until then nothing is saved, not even by `stop`. */
  start(): void {
    this.#timer = setInterval(() => {
      this.#running ??= this.#save({ signal: this.#stopping.signal })
        // It is logged and counted, and the next interval tries again.
        .catch(() => {})
        .finally(() => (this.#running = undefined));
    }, this.#parts.intervalMs);
  }

  /** Call once nothing writes to the store any more. Rejects if the last save fails. */
  async stop(): Promise<void> {
    if (this.#timer === undefined) return;
    clearInterval(this.#timer);
    // A save under way is already out of date.
    this.#stopping.abort();
    await this.#running;
    await this.#save({ isStoreAtRest: true });
  }

  async #save(options: SaveOptions): Promise<void> {
    const { store, folder, logger, observer } = this.#parts;
    const startMs = performance.now();
    try {
      const bytes = await saveStore(store, folder, options);
      const durationMs = Math.round(performance.now() - startMs);
      observer.saved(bytes, durationMs);
      logger[options.isStoreAtRest ? 'info' : 'debug']({ bytes, durationMs }, 'saved');
    } catch (error) {
      if (options.signal?.aborted) return;
      observer.failed();
      const cause = error instanceof PersistError ? { reason: error.message } : { err: error };
      logger.error(cause, 'save failed');
      throw error;
    }
  }
}
