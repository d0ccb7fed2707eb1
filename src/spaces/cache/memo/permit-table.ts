const SIGNAL = 0;
const LAST_SEQUENCE = 1;
const FIRST_WORKER = 2;

/** Each worker's cells: how many of its loads are queued, and the sequence number of the first. */
const Worker = { queued: 0, firstSequence: 1, cells: 2 } as const;

/** A permit's cell holds its worker's id plus one, so one CAS both takes it and says who has it. */
const FREE = 0;

/** What a thread needs to join a table. It survives structured cloning. */
export interface PermitHandle {
  buffer: SharedArrayBuffer;
  workers: number;
}

/**
 * One loader's permits and queue, in shared memory. Every cell that a worker writes names that
 * worker, so wherever a thread dies, `reclaim` finds all that it held.
 */
export class PermitTable {
  static allocate(workers: number, permits: number): PermitHandle {
    const cells = FIRST_WORKER + workers * Worker.cells + permits;
    return { buffer: new SharedArrayBuffer(cells * Int32Array.BYTES_PER_ELEMENT), workers };
  }

  private readonly cells: Int32Array;
  private readonly permits: Int32Array;
  private readonly workerIds: number[];

  constructor({ buffer, workers }: PermitHandle) {
    this.cells = new Int32Array(buffer);
    this.permits = this.cells.subarray(FIRST_WORKER + workers * Worker.cells);
    this.workerIds = Array.from({ length: workers }, (_, id) => id);
  }

  nextSequence(): number {
    return Atomics.add(this.cells, LAST_SEQUENCE, 1);
  }

  /**
   * Takes a permit, but leaves one for each other worker that has an older load queued. So no
   * worker starves, and one that is stalled holds up a single permit.
   */
  take(workerId: number, sequence: number): number | undefined {
    let owed = this.workerIds.filter((id) => id !== workerId && this.isAhead(id, sequence)).length;
    for (let permit = 0; permit < this.permits.length; permit++) {
      if (Atomics.load(this.permits, permit) !== FREE || owed-- > 0) continue;
      if (Atomics.compareExchange(this.permits, permit, FREE, workerId + 1) === FREE) return permit;
    }
    return undefined;
  }

  release(permit: number): void {
    Atomics.store(this.permits, permit, FREE);
    this.signal();
  }

  publishQueue(workerId: number, length: number, firstSequence: number): void {
    Atomics.store(this.cells, cellOf(workerId, Worker.firstSequence), firstSequence);
    Atomics.store(this.cells, cellOf(workerId, Worker.queued), length);
    // Another worker may have left a permit for a load that has now gone.
    this.signal();
  }

  /** Call once a worker's exit is confirmed, and before its replacement starts. */
  reclaim(workerId: number): void {
    for (let permit = 0; permit < this.permits.length; permit++) {
      Atomics.compareExchange(this.permits, permit, workerId + 1, FREE);
    }
    this.publishQueue(workerId, 0, 0);
  }

  running(): number {
    return this.permits.reduce((sum, holder) => sum + Number(holder !== FREE), 0);
  }

  queued(): number {
    return this.workerIds.reduce((sum, id) => sum + this.read(id, Worker.queued), 0);
  }

  /** Call this before reading the table, so that a change during the read is not missed. */
  async nextChange(): Promise<void> {
    await Atomics.waitAsync(this.cells, SIGNAL, Atomics.load(this.cells, SIGNAL)).value;
  }

  private isAhead(workerId: number, sequence: number): boolean {
    if (this.read(workerId, Worker.queued) === 0) return false;
    // Sequence numbers wrap around.
    return ((this.read(workerId, Worker.firstSequence) - sequence) | 0) < 0;
  }

  private read(workerId: number, field: number): number {
    return Atomics.load(this.cells, cellOf(workerId, field));
  }

  private signal(): void {
    Atomics.add(this.cells, SIGNAL, 1);
    Atomics.notify(this.cells, SIGNAL);
  }
}

function cellOf(workerId: number, field: number): number {
  return FIRST_WORKER + workerId * Worker.cells + field;
}
