/**
 * What a named token may reach. Its requests get the service only through `scopedContext`, so a route
 * cannot forget the check.
 */
import type { Operation } from '../store/key-spaces.js';
import type { BulkIncrement, Sequenced } from '../store/operations.js';
import type { Store } from '../store/store.js';
import type { WalkRequest } from '../store/walks.js';
import { quote } from '../text/quote.js';
import type { AppContext } from './context.js';
import { Refusal } from './replies/problem.js';
import { andThen } from './route.js';
import type { Grant } from './tokens.js';

export function outOfScope({ prefix }: Grant): Refusal {
  return new Refusal(
    'out_of_scope',
    `This token reaches only keys that start with ${quote(prefix)}.`,
  );
}

export function isInScope({ prefix }: Grant, key: string): boolean {
  return prefix === '' || key.startsWith(prefix);
}

/** The first that is out of scope, if any is. */
export function findOutOfScope<I extends BulkIncrement>(
  grant: Grant,
  increments: readonly I[],
): I | undefined {
  if (grant.prefix === '') return undefined;
  const start = Buffer.from(grant.prefix);
  return increments.find(
    ({ bytes, keyStart, keyEnd }) =>
      start.compare(bytes, keyStart, Math.min(keyEnd, keyStart + start.length)) !== 0,
  );
}

export function scopedContext(context: AppContext, grant: Grant): AppContext {
  const store = scopedStore(context.store, grant);
  if (grant.prefix === '') return { ...context, store };
  const refuse = (): never => {
    throw new Refusal(
      'out_of_scope',
      'This route is about the whole service; use a token without a prefix.',
      { fields: { prefix: grant.prefix } },
    );
  };
  return {
    ...context,
    store: { ...store, stats: refuse },
    monitor: { ...context.monitor, renderMetrics: refuse },
    killWorker: context.killWorker && refuse,
  };
}

function scopedStore(store: Store, grant: Grant): Store {
  const { name, prefix } = grant;
  const checked = <O extends Pick<Operation, 'key'>>(operation: O): O => {
    if (!isInScope(grant, operation.key)) throw outOfScope(grant);
    return operation;
  };
  // These set each token's retries apart: no caller can send a line break or a dot in their place.
  const ownKey = (key: string): string => `${name}\n${key}`;
  const ownSession = <S extends Sequenced>(request: S): S =>
    Object.assign({}, request, { session: `${name}.${request.session}` });
  /** Narrows a walk to the token's prefix, or gives `undefined` if no key can have both prefixes. */
  const narrowed = <R extends WalkRequest<unknown>>(request: R): R | undefined => {
    if (request.prefix.startsWith(prefix)) return request;
    return prefix.startsWith(request.prefix) ? { ...request, prefix } : undefined;
  };

  return {
    durability: store.durability,
    isReachable: store.isReachable?.bind(store),
    health: store.health?.bind(store),
    stats: () => store.stats(),
    takeSnapshot: (ttlMs, backup) => store.takeSnapshot(ttlMs, backup),
    releaseSnapshot: (id) => store.releaseSnapshot(id),

    execute: (operation) => store.execute(checked(operation)),
    run(operations, mode) {
      const own = operations.map(checked).map((operation) => {
        const { idempotencyKey: key } = operation;
        return key === undefined ? operation : { ...operation, idempotencyKey: ownKey(key) };
      });
      const { once } = mode;
      const ownOnce = typeof once === 'string' ? ownKey(once) : once && ownSession(once);
      return store.run(own, Object.assign({}, mode, { once: ownOnce }) as typeof mode);
    },
    incrementMany(increments, part) {
      if (findOutOfScope(grant, increments)) throw outOfScope(grant);
      return store.incrementMany(increments, part && ownSession(part));
    },
    awaitLeaseEnd: (key, lease, signal) => store.awaitLeaseEnd(checked({ key }).key, lease, signal),
    readAt: (operation, snapshot) => store.readAt(checked(operation), snapshot),

    list(request) {
      const own = narrowed(request);
      return own ? store.list(own) : { outcome: 'page', items: [], cursor: null };
    },
    dump(request) {
      const own = narrowed(request);
      return own ? store.dump(own) : { outcome: 'page', items: [], cursor: null };
    },
    clear(request) {
      const own = narrowed(request);
      return own ? store.clear(own) : { outcome: 'cleared', deleted: 0, cursor: null };
    },
    restore(items) {
      const end = items.findIndex(({ key }) => !isInScope(grant, key));
      if (end < 0) return store.restore(items);
      return andThen(store.restore(items.slice(0, end)), (restored) =>
        restored.failure ? restored : { applied: end, failure: { outcome: 'out_of_scope' } },
      );
    },
  };
}
