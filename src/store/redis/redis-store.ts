/**
 * The engine that keeps everything in Redis, so that several instances can share it. An operation
 * becomes an instruction (`spaces.ts`), instructions are sent as a program (`interpreter.ts`), and a
 * script in Redis (`lua.ts`) runs them atomically.
 */
import {
  type KeySpace,
  type Listed,
  type Operation,
  type Result,
  type ResultByOperation,
  type SavedItem,
  type SavedSpace,
  valueBytesOf,
} from '../key-spaces.js';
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
import type { SharedHealth } from './health.js';
import type { Interpreter, Unit, UnitReply } from './interpreter.js';
import { hashedPart } from './layout.js';
import type { Parts } from './parts.js';
import type { RedisSpaces } from './spaces.js';
import { readStats } from './stats.js';
import { Walker } from './walker.js';

/** Reads share a script while their values average no more than this. */
const BYTES_PER_BULK_GET = 64 * 1024;

const NO_SNAPSHOTS: Failure = { outcome: 'no_snapshots' };

/** The store in Redis, as one thread uses it. */
export class RedisStore implements Store {
  readonly client: Client;
  readonly interpreter: Interpreter;
  readonly sharedHealth: SharedHealth;
  private readonly spaces: RedisSpaces;
  private readonly parts: Parts;
  private readonly walker: Walker;

  constructor(interpreter: Interpreter, parts: Parts, sharedHealth: SharedHealth) {
    this.client = interpreter.client;
    this.interpreter = interpreter;
    this.sharedHealth = sharedHealth;
    this.spaces = interpreter.spaces;
    this.parts = parts;
    this.walker = new Walker(interpreter);
  }

  execute<O extends Operation>(operation: O): Promise<ResultByOperation[O['op']]> {
    const result = this.parts.increments.isPlain(operation)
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
      roomBytes -= valueBytesOf(result);
    };
    for (let open = [...operations.keys()]; ;) {
      for (const at of roomBytes < 0 ? open : []) {
        if (!this.spaces.list.traitsOf(operations[at]).readsValue) continue;
        results[at] ??= { result: { outcome: 'reply_too_large' }, replayed: false };
      }
      open = open.filter((at) => !(at in results));
      if (open.length === 0) return results;
      const round = open.map((at) => units[at]);
      const replies = await runSpread(this.interpreter, round, {
        bytesPerUnit: BYTES_PER_BULK_GET,
      });
      replies.forEach((reply, index) => reply && settle(open[index], reply));
      // The first that is left has a large value, which comes by itself.
      const large = open.find((at) => !(at in results));
      if (large === undefined || roomBytes < 0) continue;
      settle(large, (await this.interpreter.run([units[large]]))[0]);
    }
  }

  private async executeInSession(
    operations: readonly Operation[],
    request: Sequenced,
  ): Promise<OnceResult[]> {
    const { increments, retries } = this.parts;
    const fitsOneScript = this.client.options.isCluster
      ? operations.length === 1
      : operations.length > 0;
    if (fitsOneScript && operations.every((each) => increments.isPlain(each))) {
      const results = await increments.run(operations, request);
      if (results) return results.map((result) => ({ result, replayed: false }));
    }
    const units = operations.map((operation, position) =>
      retries.inSession([this.spaces.instructionOf(operation)], request, position, 'reply'),
    );
    const replies = (await runSpread(this.interpreter, units)) as UnitReply[];
    return replies.map((reply, index) => this.conclude(operations[index], reply));
  }

  incrementMany(lines: readonly BulkIncrement[], part?: SequencedPart): Promise<Stopped> {
    const { increments, retries } = this.parts;
    const units = lines.map((line, index) => {
      const instructions = [this.spaces.instructionOf(increments.operationOf(line))];
      if (part === undefined) return { instructions };
      return retries.inSession(instructions, part, part.offset + index, 'position');
    });
    return runUntilRefused(this.interpreter, units, (result) => increments.isSafe(result));
  }

  private async transact(
    operations: readonly Operation[],
    once?: string | Sequenced,
  ): Promise<TransactionResult> {
    if (operations.length === 0) return { outcome: 'committed', results: [], replayed: false };
    // Keys with different tags may share a bucket by chance. A batch must not depend on that.
    const tags = new Set(operations.map(({ key }) => hashedPart(key)));
    if (this.client.options.isCluster && tags.size > 1) return { outcome: 'hash_tag_needed' };

    const { retries, totals } = this.parts;
    const instructions = operations.map((operation) => this.spaces.instructionOf(operation));
    let unit: Unit = { instructions };
    if (typeof once === 'string') unit = retries.keyedBatch(instructions, operations, once);
    else if (once) unit = retries.inSession(instructions, once, 0, 'verdict');
    const [reply] = await this.interpreter.run([unit]);
    if (reply.status === 'failed') return reply.failure;
    const results = reply.fields.results();
    if (reply.status === 'refused') {
      const [cause] = results;
      return isFailure(cause) ? cause : { outcome: 'aborted', index: reply.index, cause };
    }
    const replayed = reply.status === 'replayed';
    if (!replayed) results.forEach((result, index) => totals.count(operations[index], result));
    return { outcome: 'committed', results, replayed };
  }

  awaitLeaseEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd> {
    return this.parts.leases.awaitEnd(key, lease, signal);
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
    const units = items.map((item) => ({ instructions: [this.spaces.restoreInstruction(item)] }));
    const { applied, cause } = await runUntilRefused(this.interpreter, units, () => true);
    return cause ? { applied, failure: cause as Failure } : { applied };
  }

  stats(): Promise<StoreStats | Failure> {
    return readStats(this.client, this.spaces.list, this.parts.totals.read()).catch(failureOf);
  }

  isReachable(): boolean {
    return this.client.topology.outage() === undefined;
  }

  health(): RedisHealth {
    return this.sharedHealth.read();
  }

  close(): void {
    this.parts.leases.close();
    this.client.topology.close();
  }

  private async increment(operation: Operation): Promise<Result> {
    return (await this.parts.increments.run([operation]))?.[0] ?? this.interpret(operation);
  }

  private async interpret(operation: Operation): Promise<Result> {
    const [reply] = await this.interpreter.run([this.unitOf(operation)]);
    return this.conclude(operation, reply).result;
  }

  private unitOf(operation: Operation, idempotencyKey?: string): Unit {
    const instructions = [this.spaces.instructionOf(operation)];
    if (idempotencyKey === undefined) return { instructions };
    return this.parts.retries.keyed(instructions, operation, idempotencyKey);
  }

  private conclude(operation: Operation, reply: UnitReply): OnceResult {
    const result = resultOf(reply);
    this.parts.totals.count(operation, result);
    return { result: result, replayed: reply.status === 'replayed' };
  }
}
