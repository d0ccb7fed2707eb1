import type { Logger } from 'pino';
import type { Persistence } from '../persist/persistence.js';
import type { Publisher } from '../publish/publisher.js';
import { finishesWithin } from './shutdown.js';

export interface BackgroundParts {
  publisher: Publisher;
  persistence: Persistence | undefined;
  /** If this is set and there is a log, a stop keeps the log and writes no save. */
  keepsLog?: boolean;
  /** How long the sinks get at shutdown. */
  flushTimeoutMs: number;
  logger: Logger;
}

/** Starts and stops saving and publication together. If they never start, no file changes. */
export class Background {
  readonly publisher: Publisher;
  /** Rejects if the write log fails. */
  readonly failed: Promise<never> | undefined;
  readonly #parts: BackgroundParts;
  #hasStarted = false;

  constructor(parts: BackgroundParts) {
    this.#parts = parts;
    this.publisher = parts.publisher;
    this.failed = parts.persistence?.failed;
  }

  /** Call before the first request. */
  async start(): Promise<void> {
    const { publisher, persistence } = this.#parts;
    await persistence?.start(() => publisher.stateEvents());
    await publisher.open();
    publisher.start();
    this.#hasStarted = true;
  }

  /** Call after the last request. Rejects if the last save or the outbox could not be written. */
  async stop(): Promise<void> {
    const { publisher, persistence } = this.#parts;
    let isComplete = false;
    try {
      if (!this.#hasStarted) return;
      persistence?.beginStop();
      const { keepsLog } = this.#parts;
      const stopped =
        keepsLog && persistence?.journal
          ? this.#publishAndSync(persistence)
          : this.#publishAndSave();
      isComplete = await (persistence?.unlessFailed(stopped) ?? stopped);
    } finally {
      if (!isComplete) await publisher.abandon();
      await persistence?.close(isComplete);
    }
  }

  /** Stops without a save. As in a crash, the log keeps what the sinks do not take in time. */
  async #publishAndSync(persistence: Persistence): Promise<false> {
    const { publisher, flushTimeoutMs } = this.#parts;
    const abandoned = persistence.abandonSave();
    await publisher.stopCollecting();
    await finishesWithin(publisher.flush(), flushTimeoutMs);
    await publisher.abandon();
    await abandoned;
    await persistence.journal?.durable();
    await publisher.trimOutbox();
    return false;
  }

  /** Resolves to whether the save and the outbox hold everything. */
  async #publishAndSave(): Promise<boolean> {
    const { publisher, persistence, flushTimeoutMs, logger } = this.#parts;
    const isCollected = await publisher.stopCollecting();
    // A sink that is down must not hold up the save.
    const flushed = finishesWithin(publisher.flush(), flushTimeoutMs);
    const saved = persistence?.saveLast();
    if (persistence?.journal) {
      // Until the save has the last batches, the log may hold their deltas without ids. So the
      // outbox is written only after the save, or a crash in between would send those deltas twice.
      await Promise.allSettled([saved, flushed]);
      await saved;
      if (isCollected) await publisher.close();
      else logger.warn('some increments are not published yet; the log keeps them');
      return isCollected;
    }
    if (!isCollected) logger.error('some increments could not be collected, and are not published');
    const closed = flushed.then(() => publisher.close());
    await Promise.allSettled([saved, closed]);
    await Promise.all([saved, closed]);
    return true;
  }
}
