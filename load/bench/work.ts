/** What every peer is asked to do, in terms that fit them all. */
import type { Cores } from './cpu.js';

export const VALUE = 'v'.repeat(100);
export const TTL_SECONDS = 3600;
export const KEY_DIGITS = 12;

/** A bucket that refuses no take, and gets no whole token back during a run, so `used` counts them. */
export const BUCKET = { limit: 1, per: '1d', burst: 1_000_000_000 } as const;
/** rate-limiter-flexible's nearest to that is a fixed window. */
export const WINDOW = { points: BUCKET.burst, duration: 86_400 } as const;

const KINDS = { increment: 'counters', get: 'values', put: 'values', take: 'limits' } as const;
const PREFIXES = { counters: 'cnt:', values: 'val:', limits: 'lim:' } as const;

export type Kind = keyof typeof PREFIXES;
export type Operation = keyof typeof KINDS;

export interface Work {
  readonly operation: Operation;
  /** All of them exist before the run, and it visits them in random order. */
  readonly keys: number;
  /** Through a client library, these are callers. */
  readonly connections: number;
  /** Each request has an `Idempotency-Key` of its own. */
  readonly isKeyed?: boolean;
  /** Many increments in one round trip. */
  readonly bulk?: { readonly as: 'lines' | 'json' | 'pipeline'; readonly size: number };
  /** Increments of other keys that arrive at a steady rate meanwhile. */
  readonly writesPerSecond?: number;
}

export interface Plan {
  readonly rounds: number;
  readonly seconds: number;
  readonly cores: Cores;
  readonly signal: AbortSignal;
}

/** What a load generator saw. */
export interface Run {
  readonly acknowledged: number;
  /** The most operations that it may have left unanswered when its time was up. */
  readonly abandoned: number;
  readonly errors: number;
  readonly seconds: number;
  /** Of a round trip. Left out where they would say more about the generator than the server. */
  readonly p50Ms?: number;
  readonly p99Ms?: number;
  /** Acknowledged beside the work. */
  readonly writesPerSecond?: number;
}

/** A server to measure. */
export interface Peer {
  readonly name: string;
  /** Why it cannot run here, if it cannot. */
  obstacle(): string | undefined;
  start(plan: Plan): Promise<RunningPeer>;
  /** The same server as another checkout builds it, if any release can run this way. */
  baselineIn?(checkout: string): Peer;
}

export interface RunningPeer {
  /** Every process whose CPU time and memory count against this peer. */
  readonly pids: number[];
  /** The one among them that is a Redis behind the server, whose share is also given apart. */
  readonly redisPid?: number;
  /** Adds 1 to each counter or limit, or stores `VALUE` with an expiry under each key. */
  write(kind: Kind, keys: string[]): Promise<void>;
  run(work: Work): Promise<Run>;
  /** How many such operations have taken effect, by the peer's own account. A miss is none. */
  countDone(work: Work): Promise<number>;
  countKeys(): Promise<number>;
  stop(): Promise<void>;
}

export function kindOf({ operation }: Work): Kind {
  return KINDS[operation];
}

/** With its digits a key has 16 bytes, and is spelled as redis-benchmark spells its own. */
export function prefixOf(kind: Kind): string {
  return PREFIXES[kind];
}

export function keyOf(kind: Kind, index: number): string {
  return prefixOf(kind) + String(index).padStart(KEY_DIGITS, '0');
}

/** The keys from number `start` up to `end`, a thousand at a time. */
export function* keyBatches(kind: Kind, end: number, start = 0): Generator<string[], void> {
  for (let from = start; from < end; from += 1000) {
    yield Array.from({ length: Math.min(1000, end - from) }, (_, at) => keyOf(kind, from + at));
  }
}
