import type { PermitTable } from './permit-table.js';

export type Turn = { release(): void } | 'queue_full' | 'timed_out' | 'stopping';

interface Queued {
  sequence: number;
  timer: NodeJS.Timeout;
  resolve(turn: Turn): void;
}

/**
 * Hands one thread a loader's permits, each of which allows one call to the source. Loads that find
 * none free wait in a bounded queue, first come, first served.
 */
export class Permits {
  private readonly table: PermitTable;
  private readonly workerId: number;
  private readonly maxQueued: number;
  private readonly queue: Queued[] = [];
  private isListening = false;
  private isClosed = false;

  constructor(table: PermitTable, workerId: number, maxQueued: number) {
    this.table = table;
    this.workerId = workerId;
    this.maxQueued = maxQueued;
  }

  async acquire(timeoutMs: number): Promise<Turn> {
    // A permit may have come free since the last signal. Loads that are already queued get it
    // first.
    this.admit();
    const sequence = this.table.nextSequence();
    const turn = this.queue.length === 0 ? this.take(sequence) : undefined;
    if (turn !== undefined) return turn;
    if (this.isClosed) return 'stopping';
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.settle(queued, 'timed_out'), timeoutMs);
      const queued: Queued = { sequence, timer, resolve };
      // Counted before the check, so that two threads cannot both take the last place.
      this.queue.push(queued);
      this.publish();
      if (this.table.queued() > this.maxQueued) this.settle(queued, 'queue_full');
      else if (!this.isListening) this.listen();
    });
  }

  /** Empties the queue for good. Calls that are running go on. */
  close(): void {
    this.isClosed = true;
    while (this.queue.length > 0) this.settle(this.queue[0], 'stopping');
  }

  private listen(): void {
    this.isListening = this.queue.length > 0;
    if (!this.isListening) return;
    void this.table.nextChange().then(() => this.listen());
    this.admit();
  }

  private admit(): void {
    while (this.queue.length > 0) {
      const turn = this.take(this.queue[0].sequence);
      if (turn === undefined) return;
      this.settle(this.queue[0], turn);
    }
  }

  private take(sequence: number): Turn | undefined {
    const permit = this.table.take(this.workerId, sequence);
    return permit === undefined ? undefined : { release: () => this.table.release(permit) };
  }

  private settle(queued: Queued, turn: Turn): void {
    clearTimeout(queued.timer);
    this.queue.splice(this.queue.indexOf(queued), 1);
    this.publish();
    queued.resolve(turn);
  }

  private publish(): void {
    this.table.publishQueue(this.workerId, this.queue.length, this.queue.at(0)?.sequence ?? 0);
  }
}
