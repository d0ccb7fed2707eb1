/**
 * The default engine, which keeps everything in one buffer that the threads share. Its folders, from
 * the top down: the write `log`, `walks` over many keys, `operations` on a few, `eviction` when memory
 * is short, the shared `state`, and what all `records` have in common.
 */
import { Key } from '../../trie/key.js';
import type { Backup } from '../../trie/snapshots.js';
import type { KeySpace, Listed, Operation, ResultByOperation } from '../key-spaces.js';
import type { SavedItem, SavedSpace, SpaceNoun } from '../key-spaces.js';
import type { BulkIncrement, SequencedPart } from '../operations.js';
import { type Done, isFailure, type SnapshotGone, type SnapshotResult } from '../results.js';
import type {
  Atomically,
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
import type { MemoryPressure } from './eviction/memory-pressure.js';
import { CutWatcher } from './log/cut-watcher.js';
import { AtomicBatches } from './operations/atomic-batches.js';
import { Bulk } from './operations/bulk.js';
import type { Parts } from './operations/parts.js';
import { Transactor } from './operations/transactor.js';
import { SaveNeeded } from './state/log/log-client.js';
import type { SharedState } from './state/shared-state.js';
import { findSnapshot, formatSnapshotId } from './walks/tokens.js';
import { Walker } from './walks/walker.js';

/** The store in shared memory, as one thread uses it. */
export class EmbeddedStore implements Store {
  readonly state: SharedState;
  readonly pressure: MemoryPressure;
  readonly durability: CutWatcher | undefined;
  private readonly parts: Parts;
  private readonly key: Key;
  private readonly bulk: Bulk;
  private readonly atomic: AtomicBatches;
  private readonly walker: Walker;

  constructor(state: SharedState, pressure: MemoryPressure, parts: Parts) {
    this.state = state;
    this.pressure = pressure;
    this.parts = parts;
    this.key = new Key(state.hasher);
    this.bulk = new Bulk(state, (operation, key) =>
      operation.idempotencyKey === undefined
        ? { result: this.execute(operation, key), replayed: false }
        : parts.retries.execute(operation, operation.idempotencyKey),
    );
    this.atomic = new AtomicBatches(state, new Transactor(state, pressure));
    this.walker = new Walker(state);
    this.durability = state.log?.control.keepsLog ? new CutWatcher(state.log) : undefined;
  }

  /** `key` is the operation's, if the caller has it encoded already. */
  execute<O extends Operation>(
    operation: O,
    key = this.key.set(operation.key),
  ): ResultByOperation[O['op']] {
    const space = this.state.spaceOf(operation);
    const caching = space === this.state.evictable ? this.parts.caching : undefined;
    caching?.beforehand(operation);
    const result = this.pressure.run(
      () => space.map.update(key, (edit) => space.records.decide(operation, edit)),
      operation,
    );
    caching?.afterwards(operation, result);
    // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-assertion -- without it the union is too complex for the compiler
    return result as ResultByOperation[O['op']];
  }

  run<Mode extends RunMode>(operations: readonly BulkOperation[], mode: Mode): RunResult<Mode> {
    const given: RunMode = mode;
    const outcome = given.atomic
      ? this.transact(operations, given)
      : this.runSeparately(operations, given);
    return outcome as RunResult<Mode>;
  }

  incrementMany(increments: readonly BulkIncrement[], part?: SequencedPart): Stopped {
    const { parts } = this;
    return part
      ? parts.retries.sessions.increment(increments, part)
      : parts.incrementMany(increments);
  }

  wakeWaiters(): void {
    this.parts.caching.wakeWaiters();
  }

  awaitLeaseEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd> {
    return this.parts.caching.awaitLeaseEnd(key, lease, signal);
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
      const { map, records } = this.state.spaceOf(operation);
      const record = map.recordAt(map.trie.find(this.key.set(operation.key)), snapshot.stamp);
      return records.decide(operation, map.edit.begin(this.key, record, snapshot.takenAtMs));
    });
    // The snapshot itself is durable, but an eviction takes a key out of it.
    if (result.outcome === 'absent') this.state.log?.saw(this.key.hash);
    if (!snapshots.isOpen(snapshot)) return { outcome: 'snapshot_gone' };
    // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-assertion -- as in `execute`
    return result as ResultByOperation[O['op']];
  }

  list<Space extends KeySpace>(request: ReadWalkRequest<Space>): WalkResult<Listed[Space]> {
    const { records } = this.state.byName[request.space];
    return this.walker.read(request, (edit) => records.list(edit) as Listed[Space] | undefined);
  }

  clear(request: WalkRequest): Cleared | BadCursor {
    const { log, keySpaces, evictable } = this.state;
    const page = this.walker.clear(request, (key) => {
      const result = this.execute(keySpaces.removalOf(request.space, key));
      return isFailure(result) ? result : result.outcome !== 'absent';
    });
    const isLast = page.outcome === 'cleared' && page.cursor === null;
    // The walk cannot have met the entries that only the disk has.
    if (!isLast || request.space !== evictable.name || !log?.control.unloggedEvictions.exist())
      return page;
    return { ...page, failure: log.refuse(new SaveNeeded()) };
  }

  dump(request: ReadWalkRequest<SavedSpace>): WalkResult<SavedItem> {
    const { records } = this.state.byName[request.space];
    const skewMs = this.state.skewMs();
    return this.walker.read(request, (edit) => {
      const item = records.save(edit, skewMs);
      return item && Object.assign(item, { key: edit.key.toString() });
    });
  }

  restore(items: readonly SavedItem[]): Restored {
    const { byName, keySpaces, evictable, skewMs } = this.state;
    const shiftMs = -skewMs();
    for (const [applied, item] of items.entries()) {
      const space = byName[keySpaces.spaceOf(item)];
      const failure = this.pressure.run((): undefined => {
        space.map.update(this.key.set(item.key), (edit) =>
          space.records.restore(item, shiftMs, edit),
        );
      });
      if (failure !== undefined) return { applied, failure };
      if (space === evictable) this.pressure.trimEntries();
    }
    return { applied: items.length };
  }

  stats(): StoreStats {
    const { byName, keySpaces, budget, arena, totals } = this.state;
    const sums = Object.entries(totals).map(([name, tally]) => [name, tally.total()]);
    const sizes = keySpaces.userSpaces.map((name) => [
      keySpaces.modules[name].declaration.keys.noun,
      byName[name].size(),
    ]);
    return {
      ...(Object.fromEntries(sizes) as Record<SpaceNoun, number>),
      memory: { usedBytes: budget.usedBytes(), limitBytes: arena.words.buffer.byteLength },
      totals: Object.fromEntries(sums) as StoreTotals,
    };
  }

  private runSeparately(
    operations: readonly BulkOperation[],
    { once, roomBytes = Infinity }: Separately,
  ): OnceResult[] {
    if (once === undefined) return this.bulk.execute(operations, roomBytes);
    const { retries, caching } = this.parts;
    const outcomes = retries.sessions.execute(operations, once);
    outcomes.forEach(({ result }, index) => caching.afterwards(operations[index], result));
    return outcomes;
  }

  private transact(operations: readonly Operation[], { once }: Atomically): TransactionResult {
    if (operations.length === 0) return { outcome: 'committed', results: [], replayed: false };
    const { retries, caching } = this.parts;
    const outcome =
      once === undefined ? this.atomic.run(operations) : retries.transact(operations, once);
    if (outcome.outcome === 'committed' && !outcome.replayed) {
      outcome.results.forEach((result, index) => caching.afterwards(operations[index], result));
    }
    return outcome;
  }
}
