/**
 * `tallycache/client`, a typed client for the HTTP API, with time-outs and safe retries. It uses
 * only what Node and browsers have in common.
 */
export type { BatchOp, BatchOptions, BatchResult, BatchResults } from './batch.js';
export type { Cache, Entry, ListedEntry, PutOptions } from './cache.js';
export { type Client, createClient, type Snapshot } from './client.js';
export type { Compute, ComputeOptions } from './compute/compute.js';
export type {
  Counter,
  Counters,
  CountLinesOptions,
  CounterSetOptions,
  ListedCounter,
  Ranking,
  Step,
  SumGroup,
  SumOptions,
  WrittenCounter,
} from './counters.js';
export {
  ConnectionError,
  type Problem,
  ServiceError,
  TallycacheError,
  TimeoutError,
} from './errors.js';
export type { HoldOp, HoldOptions, SettleOptions } from './holds/held-ops.js';
export type { AllowedHold, Hold, RefusedHold } from './holds/hold.js';
export type {
  ConcurrentRule,
  ConfiguredLimits,
  LimitCharge,
  LimitResult,
  LimitRule,
  Limits,
  LimitTerms,
  ListedLimits,
  OutageOptions,
  PlanSettings,
  RuleChanges,
} from './limits.js';
export type { MemoizeOptions } from './compute/memoize.js';
export type { ImportOptions, ImportSource } from './transfer/import.js';
export type * from './types.js';
export type { UpdateOptions, Updater } from './compute/update.js';
