import { performance } from 'node:perf_hooks';

/** Replies wait for a burst of connections this long at most, and for the end of that turn. */
export const MAX_HOLD_MS = 1;

interface Writer {
  flush(): void;
}

/**
 * Flushes writers once the event loop has read from all connections. Answering and writing each run
 * faster in a row than in turns.
 */
export class FlushQueue {
  private readonly writers: Writer[] = [];
  private lastRead: Writer | undefined;
  private alone: Writer | undefined;
  private hasAccepted = false;
  private holdUntilMs: number | undefined;

  add(writer: Writer): void {
    if (writer !== this.alone && this.writers.push(writer) === 1) setImmediate(this.flushAll);
  }

  /**
   * A connection that is read twice in a row is most likely the only busy one. Its replies then leave
   * at `endRead`, since waiting for others would cost one more turn of the loop.
   */
  beginRead(writer: Writer): void {
    this.alone = writer === this.lastRead ? writer : undefined;
    this.lastRead = writer;
  }

  endRead(): void {
    this.alone?.flush();
    this.alone = undefined;
  }

  /**
   * Node accepts one connection in each turn of the loop, so under load the last of a burst would
   * wait for many long turns. Clients that await a reply send nothing, which keeps the turns short.
   */
  noteAccept(): void {
    this.hasAccepted = true;
  }

  private readonly flushAll = (): void => {
    if (this.holds()) return void setImmediate(this.flushAll);
    this.holdUntilMs = undefined;
    for (const writer of this.writers) writer.flush();
    this.writers.length = 0;
  };

  private holds(): boolean {
    if (!this.hasAccepted) return false;
    this.hasAccepted = false;
    const nowMs = performance.now();
    return nowMs < (this.holdUntilMs ??= nowMs + MAX_HOLD_MS);
  }
}
