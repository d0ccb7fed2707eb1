import type { Operation, ResultByOperation } from '../store/key-spaces.js';
import type { Awaitable, Store } from '../store/store.js';
import { readIdempotencyKey } from './input/idempotency-key.js';
import { readSession, type SESSION_FIELDS } from './input/session.js';
import type { Reply } from './replies/reply.js';
import { andThen, type RouteRequest } from './route.js';

/** Runs a route's one write, in the request's session or under its idempotency key if it has either. */
export function writeOnce<O extends Operation>(
  operation: O,
  request: RouteRequest<typeof SESSION_FIELDS>,
  store: Store,
  reply: (result: ResultByOperation[O['op']], replayed: boolean, operation: O) => Reply,
): Awaitable<Reply> {
  const sequenced = readSession(request, operation.op);
  const idempotencyKey = readIdempotencyKey(request.headers);
  if (sequenced || idempotencyKey !== undefined) {
    const keyed = sequenced ? operation : Object.assign(operation, { idempotencyKey });
    return andThen(store.run([keyed], { once: sequenced }), ([{ result, replayed }]) =>
      reply(result as ResultByOperation[O['op']], replayed, operation),
    );
  }
  return andThen(store.execute(operation), (result) => reply(result, false, operation));
}
