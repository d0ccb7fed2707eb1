/**
 * Expiries on the disk are on the folder's own clock, which runs on from one start to the next and is
 * never set. So a system clock that is corrected, before or after a write, changes no `ttl`.
 */
import { LEAST_STEP_MS } from '../store/embedded/state/clock.js';
import type { SharedState } from '../store/embedded/state/shared-state.js';

type Clocks = Pick<SharedState, 'now' | 'skewMs'>;

/** One moment, by the folder's clock and by the system's. */
export interface Instant {
  folderMs: number;
  wallMs: number;
}

/**
 * By how much the store's clock is ahead of the folder's, whose last known moment is `last`. The
 * system's clock tells how much time has passed since then. If it is behind `last`, no time counts
 * as passed.
 */
export function shiftSince(last: Instant | undefined, { now, skewMs }: Clocks): number {
  const nowMs = now();
  const wallMs = nowMs + skewMs();
  return nowMs - (last ? last.folderMs + Math.max(0, wallMs - last.wallMs) : wallMs);
}

export function instantOf({ now, skewMs }: Clocks, shiftMs: number): Instant {
  const nowMs = now();
  return { folderMs: nowMs - shiftMs, wallMs: nowMs + skewMs() };
}

/** Whether the system's clock was set between the two, so that `earlier` would mislead a start. */
export function wasClockSet(earlier: Instant, later: Instant): boolean {
  const stepMs = later.wallMs - earlier.wallMs - (later.folderMs - earlier.folderMs);
  return Math.abs(stepMs) >= LEAST_STEP_MS;
}
