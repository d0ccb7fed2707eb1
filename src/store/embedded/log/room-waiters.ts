import { WORD_BYTES } from '../../../memory/arena.js';
import type { LogClient, LogFull } from '../state/log/log-client.js';
import { LogStatus } from '../state/log/log-control.js';

/** Long enough for the three syncs that it can take to get room, on a disk that needs seconds for each. */
export const MAX_ROOM_WAIT_MS = 10_000;
const POLL_MS = 1;

export type WaitEnd = 'room' | 'no room' | 'too long';

interface Waiter {
  obstacle: LogFull;
  untilMs: number;
  /** `LogControl.refusals` when it began to wait. */
  refusals: number;
  resume(end: WaitEnd): void;
}

/** One thread's writes that wait for room in the log, first come, first served. The thread runs on. */
export class RoomWaiters {
  private readonly log: LogClient;
  private readonly waiters = new Set<Waiter>();
  private timer: NodeJS.Timeout | undefined;
  private gaveUpAtCut: number | undefined;

  constructor(log: LogClient) {
    this.log = log;
  }

  /** One wait for each stall of the disk: after that, callers are told at once. */
  get isStalled(): boolean {
    return this.log.control.durableCut.get() === this.gaveUpAtCut;
  }

  /** For the write that was refused last. `resume` must use the room at once, before the next waiter looks. */
  add(untilMs: number, resume: Waiter['resume']): void {
    const { obstacle, control } = this.log;
    this.waiters.add({ obstacle, untilMs, refusals: control.refusals.get(), resume });
    this.timer ??= setTimeout(this.poll, POLL_MS);
  }

  private readonly poll = (): void => {
    this.timer = undefined;
    for (const waiter of [...this.waiters]) {
      const end = this.endOf(waiter);
      if (end === undefined) {
        this.log.control.askForRoom(waiter.obstacle.wantedBytes / WORD_BYTES);
        continue;
      }
      if (end === 'too long') this.gaveUpAtCut = this.log.control.durableCut.get();
      this.waiters.delete(waiter);
      waiter.resume(end);
    }
    if (this.waiters.size > 0) this.timer ??= setTimeout(this.poll, POLL_MS);
  };

  private endOf({ obstacle, untilMs, refusals }: Waiter): WaitEnd | undefined {
    const { control } = this.log;
    if (performance.now() >= untilMs) return 'too long';
    if (this.log.isPast(obstacle)) return 'room';
    const isRefused = control.status.get() !== LogStatus.ok || control.refusals.get() !== refusals;
    return isRefused ? 'no room' : undefined;
  }
}
