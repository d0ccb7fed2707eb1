/** Holds on several counters and limits, which are opened, renewed and settled together. */
import type { BatchResult } from '../batch.js';
import { hasCode, invalid, type Problem, type ServiceError } from '../errors.js';
import type { Transport } from '../http/transport.js';
import type { CallOptions, Duration, Integer } from '../types.js';
import { HeldOps, type HoldOp, type HoldOptions, type SettleOptions } from './held-ops.js';

interface HoldMethods {
  readonly id: string;
  /** Charges one amount for each op, even if the hold has ended. A second call charges nothing more. */
  settle(amounts: readonly Integer[], options?: SettleOptions): Promise<BatchResult[]>;
  /** Ends the hold without a charge, unless it was settled. */
  release(options?: CallOptions): Promise<void>;
  /** Makes it last for `ttl` from now. Tells whether the amounts are set aside. */
  extend(ttl?: Duration, options?: CallOptions): Promise<boolean>;
}

export interface AllowedHold extends HoldMethods {
  readonly allowed: true;
  readonly index?: undefined;
  readonly retryAfterMs?: undefined;
  readonly problem?: undefined;
}

export interface RefusedHold extends HoldMethods {
  readonly allowed: false;
  /** The op that was refused. */
  readonly index: number;
  /** The time until that op would pass, if waiting is known to help. */
  readonly retryAfterMs: number | undefined;
  /** Its `cause` says why. */
  readonly problem: Problem;
}

export type Hold = AllowedHold | RefusedHold;

export async function hold(
  transport: Transport,
  ops: readonly HoldOp[],
  options: HoldOptions,
): Promise<Hold> {
  const held = new HeldOps(transport, ops, options);
  const methods = methodsOf(held);
  try {
    await held.open(options.signal);
    return { allowed: true, ...methods };
  } catch (error) {
    if (!hasCode(error, 'aborted')) throw error;
    const { problem } = error as ServiceError;
    const expiryMs = problem.cause === 'out_of_bounds' ? problem.ttlMs : undefined;
    const retryAfterMs = problem.retryAfterMs ?? expiryMs ?? undefined;
    return { allowed: false, index: problem.index as number, retryAfterMs, problem, ...methods };
  }
}

export async function withHold<T>(
  transport: Transport,
  ops: readonly HoldOp[],
  work: (hold: AllowedHold) => T | Promise<T>,
  options: HoldOptions,
): Promise<T> {
  if (typeof work !== 'function') throw invalid('fn', 'a function');
  const held = new HeldOps(transport, ops, options);
  await held.open(options.signal);
  held.startRenewing();
  try {
    return await work({ allowed: true, ...methodsOf(held) });
  } finally {
    held.stopRenewing();
    await held.releaseIfPossible();
  }
}

function methodsOf(held: HeldOps): HoldMethods {
  return {
    id: held.id,
    settle: (amounts, options) => held.settle(amounts, options),
    release: (options) => held.release(options),
    extend: (ttl, options) => held.extend(ttl, options),
  };
}
