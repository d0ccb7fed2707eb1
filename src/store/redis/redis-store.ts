/**
 * The engine that keeps everything in Redis, so that several instances can share it. An operation
 * becomes an instruction (`instructions.ts`), instructions are sent as a program (`program.ts`),
 * and a script in Redis (`lua/`) runs them atomically.
 */
import { type CounterIncrement, incrementOf } from '../../spaces/counters/operations.js';
import { SPACES } from '../../spaces/index.js';
import { fingerprintOfBatch, fingerprintOfOne } from '../../spaces/retries/record.js';
import type { KeySpace, Listed, Operation, Result } from '../key-spaces.js';
import type { ResultByOperation, SavedItem, SavedSpace } from '../key-spaces.js';
import type { BulkIncrement, Sequenced, SequencedPart } from '../operations.js';
import { type Failure, isFailure } from '../results.js';
import type {
  BulkOperation,
  LeaseEnd,
  OnceResult,
  RedisHealth,
  RunMode,
  RunResult,
  Separately,
  Stopped,
  Store,
  StoreStats,
  TransactionResult,
} from '../store.js';
import type { BadCursor, Cleared, ReadWalkRequest } from '../walks.js';
import type { Restored, WalkRequest, WalkResult } from '../walks.js';
import { resultOf, runSpread, runUntilRefused } from './bulk.js';
import { type Client, failureOf } from './client.js';
import { SharedHealth } from './health.js';
import { isPlainIncrement, runIncrements } from '../../spaces/counters/redis/increments.js';
import { instructionOf, restoreInstruction } from './instructions.js';
import { hashedPart } from './layout.js';
import { LeaseWatcher } from '../../spaces/cache/redis/lease-watcher.js';
import type { RedisHandle } from './options.js';
import { runProgram, type Unit, type UnitReply } from './interpreter.js';
import { readStats } from './stats.js';
import { Walker } from './walker.js';

const ReadCount = { hits: 0, misses: 1, evictions: 2 };
export const READ_COUNTS_BYTES = Object.keys(ReadCount).length * BigInt64Array.BYTES_PER_ELEMENT;

/** Gets run side by side while their values average no more than this. */
const BYTES_PER_BULK_GET = 64 * 1024;

const NO_SNAPSHOTS: Failure = { outcome: 'no_snapshots' };

/** The store in Redis, as one thread uses it. */
export class RedisStore implements Store {
  readonly client: Client;
  readonly sharedHealth: SharedHealth;
  private readonly readCounts: BigInt64Array;
  private readonly walker: Walker;
  private readonly watcher: LeaseWatcher;

  constructor(client: Client, { readCounts, health }: RedisHandle) {
    this.sharedHealth = new SharedHealth(health);
    this.client = client;
    this.readCounts = new BigInt64Array(readCounts);
    client.onEvicted = (count) => Atomics.add(this.readCounts, ReadCount.evictions, BigInt(count));
    this.walker = new Walker(client);
    this.watcher = new LeaseWatcher(client);
  }

  execute<O extends Operation>(operation: O): Promise<ResultByOperation[O['op']]> {
    const result = isPlainIncrement(operation)
      ? this.increment(operation)
      : this.interpret(operation);
    // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-assertion -- without it the union is too complex for the compiler
    return result as Promise<ResultByOperation[O['op']]>;
  }

  run<Mode extends RunMode>(
    operations: readonly BulkOperation[],
    mode: Mode,
  ): Promise<RunResult<Mode>> {
    const { atomic, once }: RunMode = mode;
    if (atomic) return this.transact(operations, once) as Promise<RunResult<Mode>>;
    const outcomes = once
      ? this.executeInSession(operations, once)
      : this.executeMany(operations, (mode as Separately).roomBytes ?? Infinity);
    return outcomes as Promise<RunResult<Mode>>;
  }

  private async executeMany(
    operations: readonly BulkOperation[],
    roomBytes: number,
  ): Promise<OnceResult[]> {
    const results = new Array<OnceResult>(operations.length);
    const units = operations.map((operation) => this.unitOf(operation, operation.idempotencyKey));
    const settle = (at: number, reply: UnitReply): void => {
      const { result } = (results[at] = this.conclude(operations[at], reply));
      if (result.outcome === 'entry') roomBytes -= result.value.length;
    };
    for (let open = [...operations.keys()]; ;) {
      for (const at of roomBytes < 0 ? open : []) {
        if (operations[at].op !== 'cache.get') continue;
        results[at] ??= { result: { outcome: 'reply_too_large' }, replayed: false };
      }
      open = open.filter((at) => !(at in results));
      if (open.length === 0) return results;
      const round = open.map((at) => units[at]);
      const replies = await runSpread(this.client, round, { bytesPerUnit: BYTES_PER_BULK_GET });
      replies.forEach((reply, index) => reply && settle(open[index], reply));
      // The first that is left has a large value, which comes by itself.
      const large = open.find((at) => !(at in results));
      if (large === undefined || roomBytes < 0) continue;
      settle(large, (await runProgram(this.client, [units[large]]))[0]);
    }
  }

  private async executeInSession(
    operations: readonly Operation[],
    request: Sequenced,
  ): Promise<OnceResult[]> {
    const fitsOneScript = this.client.options.isCluster
      ? operations.length === 1
      : operations.length > 0;
    if (fitsOneScript && operations.every(isPlainIncrement)) {
      const results = await runIncrements(this.client, operations, request);
      if (results) return results.map((result) => ({ result, replayed: false }));
    }
    const units = operations.map((operation, position): Unit => ({
      ...this.unitOf(operation),
      sequenced: { request, position, keeps: 'reply' },
    }));
    const replies = (await runSpread(this.client, units)) as UnitReply[];
    return replies.map((reply, index) => this.conclude(operations[index], reply));
  }

  incrementMany(increments: readonly BulkIncrement[], part?: SequencedPart): Promise<Stopped> {
    const units = increments.map((increment, index): Unit => ({
      ...this.unitOf(incrementOf(increment)),
      sequenced: part && { request: part, position: part.offset + index, keeps: 'position' },
    }));
    return runUntilRefused(this.client, units);
  }

  private async transact(
    operations: readonly Operation[],
    once?: string | Sequenced,
  ): Promise<TransactionResult> {
    if (operations.length === 0) return { outcome: 'committed', results: [], replayed: false };
    const { isCluster, defaultTtlMs } = this.client.options;
    // By tags and not by buckets, so that no batch works by luck.
    const tags = new Set(operations.map(({ key }) => hashedPart(key)));
    if (isCluster && tags.size > 1) return { outcome: 'hash_tag_needed' };

    const instructions = operations.map((operation) =>
      instructionOf(operation, defaultTtlMs, this.client.clock),
    );
    const unit: Unit = { instructions };
    if (typeof once === 'string')
      unit.once = { idempotencyKey: once, fingerprint: fingerprintOfBatch(operations, SPACES) };
    else if (once) unit.sequenced = { request: once, position: 0, keeps: 'verdict' };
    const [reply] = await runProgram(this.client, [unit]);
    if (reply.status === 'failed') return reply.failure;
    const results = reply.fields.results();
    if (reply.status === 'refused') {
      const [cause] = results;
      return isFailure(cause) ? cause : { outcome: 'aborted', index: reply.index, cause };
    }
    const replayed = reply.status === 'replayed';
    if (!replayed) results.forEach((result, index) => this.countRead(operations[index], result));
    return { outcome: 'committed', results, replayed };
  }

  awaitLeaseEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd> {
    return this.watcher.awaitEnd(key, lease, signal);
  }

  takeSnapshot(): Failure {
    return NO_SNAPSHOTS;
  }

  releaseSnapshot(): Failure {
    return NO_SNAPSHOTS;
  }

  readAt(): Failure {
    return NO_SNAPSHOTS;
  }

  list<Space extends KeySpace>(
    request: ReadWalkRequest<Space>,
  ): Promise<WalkResult<Listed[Space]>> {
    return this.walker.list(request);
  }

  clear(request: WalkRequest): Promise<Cleared | BadCursor | Failure> {
    return this.walker.clear(request);
  }

  dump(request: ReadWalkRequest<SavedSpace>): Promise<WalkResult<SavedItem>> {
    return this.walker.dump(request);
  }

  async restore(items: readonly SavedItem[]): Promise<Restored> {
    const { defaultTtlMs } = this.client.options;
    const units = items.map((item) => ({ instructions: [restoreInstruction(item, defaultTtlMs)] }));
    const { applied, cause } = await runUntilRefused(this.client, units);
    return cause ? { applied, failure: cause as Failure } : { applied };
  }

  stats(): Promise<StoreStats | Failure> {
    const read = (index: number): number => Number(Atomics.load(this.readCounts, index));
    return readStats(this.client, {
      hits: read(ReadCount.hits),
      misses: read(ReadCount.misses),
      evictions: read(ReadCount.evictions),
    }).catch(failureOf);
  }

  isReachable(): boolean {
    return this.client.topology.outage() === undefined;
  }

  health(): RedisHealth {
    return this.sharedHealth.read();
  }

  close(): void {
    this.watcher.close();
    this.client.topology.close();
  }

  private async increment(operation: CounterIncrement): Promise<Result> {
    return (await runIncrements(this.client, [operation]))?.[0] ?? this.interpret(operation);
  }

  private async interpret(operation: Operation): Promise<Result> {
    const [reply] = await runProgram(this.client, [this.unitOf(operation)]);
    return this.conclude(operation, reply).result;
  }

  private unitOf(operation: Operation, idempotencyKey?: string): Unit {
    const instructions = [
      instructionOf(operation, this.client.options.defaultTtlMs, this.client.clock),
    ];
    if (idempotencyKey === undefined) return { instructions };
    const fingerprint = fingerprintOfOne(operation, SPACES);
    return { instructions, once: { idempotencyKey, fingerprint }, needsKey: true };
  }

  private conclude(operation: Operation, reply: UnitReply): OnceResult {
    const result = resultOf(reply);
    this.countRead(operation, result);
    return { result: result as Result, replayed: reply.status === 'replayed' };
  }

  private countRead({ op }: Operation, { outcome }: Result): void {
    const isMiss = outcome === 'leased' || (op === 'cache.get' && outcome === 'absent');
    if (isMiss) Atomics.add(this.readCounts, ReadCount.misses, 1n);
    else if (outcome === 'entry') Atomics.add(this.readCounts, ReadCount.hits, 1n);
  }
}
