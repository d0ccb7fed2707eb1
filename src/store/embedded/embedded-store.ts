/**
 * The default engine, which keeps everything in one buffer that the threads share. Its folders, from
 * the top down: the write `log`, `background` work, `walks` over many keys, `operations` on one key, `eviction` when
 * memory is short, the shared `state`, and the byte layouts of `records`.
 */
import { SPACES } from '../../spaces/index.js';
import { shifted } from '../../spaces/limits/usage.js';
import { fingerprintOfBatch, fingerprintOfOne } from '../../spaces/retries/record.js';
import { Key } from '../../trie/key.js';
import type { Backup } from '../../trie/snapshots.js';
import type { KeySpace, Listed, Operation, Result } from '../key-spaces.js';
import type { ResultByOperation, SavedItem, SavedSpace } from '../key-spaces.js';
import type { BulkIncrement, Sequenced, SequencedPart } from '../operations.js';
import { type Done, isFailure, type SnapshotGone, type SnapshotResult } from '../results.js';
import type {
  BulkOperation,
  LeaseEnd,
  OnceResult,
  RunMode,
  RunResult,
  Separately,
  Stopped,
  Store,
  StoreStats,
  StoreTotals,
  TransactionResult,
} from '../store.js';
import type { BadCursor, Cleared, ReadWalkRequest } from '../walks.js';
import type { Restored, WalkRequest, WalkResult } from '../walks.js';
import { MemoryPressure } from './eviction/memory-pressure.js';
import { CutWatcher } from './log/cut-watcher.js';
import { AtomicBatches } from './operations/atomic-batches.js';
import { Bulk } from './operations/bulk.js';
import { IdempotencyRecords } from '../../spaces/retries/embedded/idempotency-records.js';
import { Interpreter } from './operations/interpreter.js';
import { LeaseWatcher } from '../../spaces/cache/embedded/lease-watcher.js';
import { Sessions } from '../../spaces/retries/embedded/sessions.js';
import { Transactor } from './operations/transactor.js';
import { SaveNeeded } from './state/log/log-client.js';
import type { SharedState } from './state/shared-state.js';
import { Items, SPACE_OF_KIND } from './walks/items.js';
import { findSnapshot, formatSnapshotId } from './walks/snapshot-id.js';
import { Walker } from './walks/walker.js';

/** The store in shared memory, as one thread uses it. */
export class EmbeddedStore implements Store {
  readonly state: SharedState;
  readonly pressure: MemoryPressure;
  readonly interpreter: Interpreter;
  readonly items: Items;
  readonly durability: CutWatcher | undefined;
  private readonly key: Key;
  private readonly bulk: Bulk;
  private readonly atomic: AtomicBatches;
  private readonly sessions: Sessions;
  private readonly watcher: LeaseWatcher;
  private readonly walker: Walker;

  constructor(state: SharedState) {
    this.state = state;
    this.pressure = new MemoryPressure(state);
    this.key = new Key(state.hasher);
    this.interpreter = new Interpreter(state);
    this.bulk = new Bulk(state, this.interpreter, this.pressure, this);
    const transactor = new Transactor(state, this.pressure);
    const records = new IdempotencyRecords(state, transactor);
    this.atomic = new AtomicBatches(state, this.interpreter, transactor, records);
    this.sessions = new Sessions(state.hasher, this.interpreter, records);
    this.watcher = new LeaseWatcher(state, this.interpreter.cache, this.pressure);
    this.walker = new Walker(state);
    this.items = new Items(state, this.interpreter);
    this.durability = state.log?.control.keepsLog ? new CutWatcher(state.log) : undefined;
  }

  /** `key` is the operation's, if the caller has it encoded already. */
  execute<O extends Operation>(
    operation: O,
    key = this.key.set(operation.key),
  ): ResultByOperation[O['op']] {
    if (operation.op === 'lease.release' && operation.note !== undefined) {
      this.watcher.leaveNote(operation.lease, operation.note);
    }
    const result = this.pressure.run(() => {
      const { map } = this.interpreter.spaceOf(operation);
      return map.update(key, (edit) => this.interpreter.decide(operation, edit));
    }, operation);
    this.afterwards(operation, result);
    // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-assertion -- without it the union is too complex for the compiler
    return result as ResultByOperation[O['op']];
  }

  run<Mode extends RunMode>(operations: readonly BulkOperation[], mode: Mode): RunResult<Mode> {
    const { atomic, once }: RunMode = mode;
    if (atomic) return this.transact(operations, once) as RunResult<Mode>;
    const outcomes = once
      ? this.executeInSession(operations, once)
      : this.executeMany(operations, (mode as Separately).roomBytes ?? Infinity);
    return outcomes as RunResult<Mode>;
  }

  executeOnce(operation: Operation, idempotencyKey: string): OnceResult {
    const once = { idempotencyKey, fingerprint: fingerprintOfOne(operation, SPACES) };
    const outcome = this.atomic.run([operation], once, true);
    if (outcome.outcome === 'committed') {
      return { result: outcome.results[0], replayed: outcome.replayed };
    }
    return { result: outcome.outcome === 'aborted' ? outcome.cause : outcome, replayed: false };
  }

  private executeMany(operations: readonly BulkOperation[], roomBytes: number): OnceResult[] {
    return this.bulk.execute(operations, roomBytes);
  }

  private executeInSession(operations: readonly Operation[], request: Sequenced): OnceResult[] {
    const outcomes = this.sessions.execute(operations, request);
    outcomes.forEach(({ result }, index) => this.afterwards(operations[index], result));
    return outcomes;
  }

  incrementMany(increments: readonly BulkIncrement[], part?: SequencedPart): Stopped {
    return part ? this.sessions.increment(increments, part) : this.bulk.increment(increments);
  }

  private transact(operations: readonly Operation[], once?: string | Sequenced): TransactionResult {
    if (operations.length === 0) return { outcome: 'committed', results: [], replayed: false };
    const outcome = this.atomic.run(
      operations,
      typeof once === 'string'
        ? { idempotencyKey: once, fingerprint: fingerprintOfBatch(operations, SPACES) }
        : once,
    );
    if (outcome.outcome === 'committed' && !outcome.replayed) {
      outcome.results.forEach((result, index) => this.afterwards(operations[index], result));
    }
    return outcome;
  }

  awaitLeaseEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd> {
    return this.watcher.awaitEnd(key, lease, signal);
  }

  takeSnapshot(ttlMs: number, backup?: Backup): SnapshotResult {
    const snapshot = this.state.snapshots.take(ttlMs, backup);
    if (snapshot === undefined) return { outcome: 'too_many_snapshots' };
    this.state.log?.sawAll();
    const takenAtMs = snapshot.takenAtMs + this.state.skewMs();
    return { outcome: 'snapshot', id: formatSnapshotId(snapshot), takenAtMs };
  }

  releaseSnapshot(id: string): Done | SnapshotGone {
    const { snapshots } = this.state;
    const snapshot = findSnapshot(snapshots, id);
    return { outcome: snapshot && snapshots.release(snapshot) ? 'done' : 'snapshot_gone' };
  }

  readAt<O extends Operation>(operation: O, id: string): ResultByOperation[O['op']] | SnapshotGone {
    const { snapshots, heap } = this.state;
    const snapshot = findSnapshot(snapshots, id);
    if (snapshot === undefined) return { outcome: 'snapshot_gone' };
    const result = heap.pinned(() => {
      const { map } = this.interpreter.spaceOf(operation);
      const record = map.recordAt(map.trie.find(this.key.set(operation.key)), snapshot.stamp);
      return this.interpreter.decide(
        operation,
        map.edit.begin(this.key, record, snapshot.takenAtMs),
      );
    });
    // The snapshot itself is durable, but an eviction takes a key out of it.
    if (result.outcome === 'absent') this.state.log?.saw(this.key.hash);
    if (!snapshots.isOpen(snapshot)) return { outcome: 'snapshot_gone' };
    return result as ResultByOperation[O['op']];
  }

  list<Space extends KeySpace>(request: ReadWalkRequest<Space>): WalkResult<Listed[Space]> {
    return this.walker.read(request, this.items.listed[request.space]);
  }

  clear(request: WalkRequest): Cleared | BadCursor {
    const { log } = this.state;
    const page = this.walker.clear(request, (key) => {
      const result = this.execute(SPACES.removalOf(request.space, key));
      return isFailure(result) ? result : result.outcome !== 'absent';
    });
    const isLast = page.outcome === 'cleared' && page.cursor === null;
    // The walk cannot have met the entries that only the disk has.
    if (!isLast || request.space !== 'cache' || !log?.control.unloggedEvictions.exist())
      return page;
    return { ...page, failure: log.refuse(new SaveNeeded()) };
  }

  dump(request: ReadWalkRequest<SavedSpace>): WalkResult<SavedItem> {
    const page = this.walker.read(request, this.items.saved[request.space], (item) => {
      if (item.kind === 'counter' || item.kind === 'limits') return 0;
      return item.kind === 'entry' ? item.value.length : item.text.length;
    });
    const skewMs = this.state.skewMs();
    for (const item of page.outcome === 'page' ? page.items : []) {
      if (item.kind === 'limits') item.usages = item.usages.map((usage) => shifted(usage, skewMs));
      else if (item.expiresAtMs !== null) item.expiresAtMs += skewMs;
    }
    return page;
  }

  restore(items: readonly SavedItem[]): Restored {
    const shiftMs = -this.state.skewMs();
    for (const [applied, item] of items.entries()) {
      const { map } = this.state[SPACE_OF_KIND[item.kind]];
      const failure = this.pressure.run(() =>
        map.update(this.key.set(item.key), (edit) => this.items.restore(item, shiftMs, edit)),
      );
      if (failure !== undefined) return { applied, failure };
      if (item.kind === 'entry') this.pressure.trimEntries();
    }
    return { applied: items.length };
  }

  stats(): StoreStats {
    const { counters, cache, limits, budget, arena, totals } = this.state;
    const sums = Object.entries(totals).map(([name, tally]) => [name, tally.total()]);
    return {
      counters: counters.size(),
      entries: cache.size(),
      limits: limits.size(),
      memory: { usedBytes: budget.usedBytes(), limitBytes: arena.words.buffer.byteLength },
      totals: Object.fromEntries(sums) as StoreTotals,
    };
  }

  private afterwards({ op }: Operation, { outcome }: Result): void {
    const { hits, misses } = this.state.totals;
    if (outcome === 'entry') hits.add(1);
    else if (outcome === 'stored') this.pressure.trimEntries();
    else if (outcome === 'leased' || (op === 'cache.get' && outcome === 'absent')) misses.add(1);
  }
}
