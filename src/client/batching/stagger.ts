/**
 * Callers that each await one call after another would all share one request, so the program and the
 * service would take turns to be idle. If half of them get their results a turn later, the two halves
 * go on in separate requests, and the program works on one while the service runs the other.
 */
import { atEndOfTurn } from '../http/timing.js';
import type { Platform } from '../platform.js';
import type { PendingCall } from './operation.js';

/** With fewer, a second request costs about as much as it gains. */
const MIN_CALLS = 48;
/** Of all unfinished calls. With a smaller share, other requests keep the service busy. */
const MIN_SHARE = 3 / 4;
/** A slower request has waited for a network or a disk, and two would each wait as long. */
const MAX_MS_PER_CALL = 0.02;

/** For the calls of a request that has been answered after `elapsedMs`, before they end. */
export function stagger(
  calls: readonly PendingCall[],
  unfinishedCount: number,
  elapsedMs: number,
  { afterPromises }: Platform,
): void {
  const { length } = calls;
  if (!afterPromises || length < MIN_CALLS || length < MIN_SHARE * unfinishedCount) return;
  if (elapsedMs > MAX_MS_PER_CALL * length) return;
  // By then the first half has made its next calls, and their request has left.
  const turn = new Promise<void>((resolve) => afterPromises(() => atEndOfTurn(resolve)));
  for (let at = length >> 1; at < length; at++) calls[at].turn = turn;
}
