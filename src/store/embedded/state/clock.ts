import { uptime } from 'node:os';
import { hrtime } from 'node:process';
import type { Address, Arena } from '../../../memory/arena.js';

/** Two clocks that are read in whole milliseconds differ by a little even when they agree. */
const JITTER_MS = 4;
const MAX_READINGS = 8;
export const LEAST_STEP_MS = 1000;

function monotonicMs(): number {
  const [seconds, nanoseconds] = hrtime();
  return seconds * 1000 + Math.floor(nanoseconds / 1e6);
}

/** What to add to `clock` to get the time of day. A reading that was interrupted is taken again. */
function wallClockAheadOf(clock: () => number): number {
  for (let reading = 1; ; reading++) {
    const beforeMs = clock();
    const wallMs = Date.now();
    const afterMs = clock();
    if (afterMs - beforeMs <= 1 || reading === MAX_READINGS) return wallMs - afterMs;
  }
}

/** The same for the monotonic clock, which all threads share. */
export function wallClockOffsetMs(): number {
  return wallClockAheadOf(monotonicMs);
}

/**
 * The time of day at start-up, plus the time that has passed since. Setting the system's clock does
 * not move it, so a `ttl` lasts as long as it says, and an expired key stays expired.
 */
export class SteadyClock {
  private readonly words: Int32Array;
  private readonly suspendedSeconds: Address;
  private readonly offsetMs: number;
  private uptimeAheadMs: number | undefined;
  private knownSkewMs = 0;

  constructor(arena: Arena, offsetMs: number) {
    this.words = arena.words;
    this.suspendedSeconds = arena.carve(1);
    this.offsetMs = offsetMs;
  }

  readonly now = (): number =>
    monotonicMs() + this.offsetMs + Atomics.load(this.words, this.suspendedSeconds) * 1000;

  /** What to add to `now` to get the time of day, for a time that leaves the process. */
  readonly skewMs = (): number => {
    const skewMs = wallClockAheadOf(this.now);
    return Math.abs(skewMs) <= JITTER_MS ? 0 : skewMs;
  };

  /**
   * Makes up for a suspend, which the monotonic clock misses and the uptime does not. Returns by how
   * much the system's clock was set since the last call, or 0. For one thread only.
   */
  catchUp(): number {
    this.uptimeAheadMs ??= uptime() * 1000 - this.now();
    if (Math.abs(this.skewMs() - this.knownSkewMs) < LEAST_STEP_MS) return 0;
    const behindSeconds = Math.floor((uptime() * 1000 - this.now() - this.uptimeAheadMs) / 1000);
    if (behindSeconds > 0) Atomics.add(this.words, this.suspendedSeconds, behindSeconds);
    const stepMs = this.skewMs() - this.knownSkewMs;
    this.knownSkewMs += stepMs;
    return Math.abs(stepMs) < LEAST_STEP_MS ? 0 : stepMs;
  }
}
