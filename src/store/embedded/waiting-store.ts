import type { Awaitable, BulkOperation, OnceResult, RunMode } from '../store.js';
import type { RunResult, Store, TransactionResult } from '../store.js';
import type { EmbeddedStore } from './embedded-store.js';
import { MAX_ROOM_WAIT_MS, RoomWaiters } from './log/room-waiters.js';
import type { LogClient } from './state/log/log-client.js';

type Outcome = { outcome: string } | undefined;

const isBehind = (result: Outcome): boolean => result?.outcome === 'disk_behind';
const isOnceBehind = ({ result }: OnceResult): boolean => isBehind(result);

/**
 * The store as a worker's requests use it. A write for which the log has no room yet waits for the
 * disk, and goes on from where it stopped. Only then is its result a promise.
 */
export function waitingForDisk(store: EmbeddedStore): Store {
  const { log } = store.state;
  if (log === undefined) return store;
  const retry = retrying(log);

  const run = (operations: readonly BulkOperation[], mode: RunMode): unknown => {
    if (mode.atomic) {
      const transact = (): TransactionResult => store.run(operations, mode);
      return retry(transact(), transact, isBehind);
    }
    const runSeparately = (before?: OnceResult[]): OnceResult[] => {
      const outcomes = store.run(operations, mode);
      if (mode.once) {
        // What this very request has applied is no replay.
        return before?.map((it, at) => (isOnceBehind(it) ? outcomes[at] : it)) ?? outcomes;
      }
      // The caller's next call begins with the one that has to wait.
      if (outcomes.length > 1 && isOnceBehind(outcomes[outcomes.length - 1])) outcomes.pop();
      return outcomes;
    };
    return retry(runSeparately(), runSeparately, (outcomes) => outcomes.some(isOnceBehind));
  };

  return {
    durability: store.durability,
    execute(operation) {
      const result = store.execute(operation);
      return isBehind(result) ? retry(result, () => store.execute(operation), isBehind) : result;
    },
    run<Mode extends RunMode>(operations: readonly BulkOperation[], mode: Mode) {
      return run(operations, mode) as Awaitable<RunResult<Mode>>;
    },
    incrementMany: (increments, part) =>
      retry(
        store.incrementMany(increments, part),
        ({ applied }) => {
          if (part) return store.incrementMany(increments, part);
          const rest = store.incrementMany(increments.slice(applied));
          return { ...rest, applied: applied + rest.applied };
        },
        ({ cause }) => isBehind(cause),
      ),
    clear: (request) =>
      retry(
        store.clear(request),
        (before) => {
          const rest = store.clear(request);
          if (before.outcome !== 'cleared' || rest.outcome !== 'cleared') return rest;
          return { ...rest, deleted: before.deleted + rest.deleted };
        },
        (page) => page.outcome === 'cleared' && isBehind(page.failure),
      ),
    restore: (items) =>
      retry(
        store.restore(items),
        ({ applied }) => {
          const rest = store.restore(items.slice(applied));
          return { ...rest, applied: applied + rest.applied };
        },
        ({ failure }) => isBehind(failure),
      ),
    awaitLeaseEnd: store.awaitLeaseEnd.bind(store),
    takeSnapshot: store.takeSnapshot.bind(store),
    releaseSnapshot: store.releaseSnapshot.bind(store),
    readAt: store.readAt.bind(store),
    list: store.list.bind(store),
    dump: store.dump.bind(store),
    stats: store.stats.bind(store),
  };
}

type Retry = <T>(first: T, goOn: (last: T) => T, mustWait: (last: T) => boolean) => Awaitable<T>;

function retrying(log: LogClient): Retry {
  const waiters = new RoomWaiters(log);
  return (first, goOn, mustWait) => {
    if (!mustWait(first) || waiters.isStalled) return first;
    const untilMs = performance.now() + MAX_ROOM_WAIT_MS;
    return new Promise((resolve, reject: (error: Error) => void) => {
      const wait = (last: typeof first): void =>
        waiters.add(untilMs, (end) => {
          if (end === 'too long') return resolve(last);
          log.isOutOfRoom = end === 'no room';
          try {
            const next = goOn(last);
            if (mustWait(next)) wait(next);
            else resolve(next);
          } catch (error) {
            reject(error as Error);
          } finally {
            log.isOutOfRoom = false;
          }
        });
      wait(first);
    });
  };
}
