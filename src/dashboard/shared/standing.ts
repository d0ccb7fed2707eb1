/** How a key stands under one rule of a limit. Numbers come as digits. */
import { bar } from './dom.js';

const MINUTE_MS = 60_000;

export interface Standing {
  limit: string;
  /** A concurrent rule has none. */
  per?: string;
  burst?: string;
  window?: 'fixed' | 'concurrent';
  tz?: string;
  startDay?: string;
  used: string;
  remaining: string;
  resetMs: string;
  retryAfterMs?: string;
}

export function isQuota({ per = '' }: Standing): boolean {
  return /^[a-z]/.test(per);
}

export function isBucket(standing: Standing): boolean {
  return standing.window === undefined && !isQuota(standing);
}

export function usageBar({ limit, burst = limit, remaining }: Standing): HTMLElement {
  return bar(remaining === '0' ? 1 : 1 - Number(remaining) / Number(burst));
}

/** What happens at `resetAtMs`. */
export function resetEvent(standing: Standing): string {
  if (standing.window === 'concurrent') return 'All free by';
  return isBucket(standing) ? 'Full again' : 'Resets';
}

/** A quota ends on a whole minute, and `readAtMs` is only close to when it was read. */
export function resetAtMs(standing: Standing, readAtMs: number): number {
  const atMs = readAtMs + Number(standing.resetMs);
  return isQuota(standing) ? MINUTE_MS * Math.round(atMs / MINUTE_MS) : atMs;
}
