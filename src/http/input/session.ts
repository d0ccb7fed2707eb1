/** A request's place in a session, which makes a repeat of it harmless. */
import { crc32 } from 'node:zlib';
import { MAX_SEQUENCE, MAX_SESSION_BYTES } from '../../store/bounds.js';
import type { Operation, ResultByOperation } from '../../store/key-spaces.js';
import type { Sequenced } from '../../store/operations.js';
import type { Awaitable, Store } from '../../store/store.js';
import { Refusal } from '../replies/problem.js';
import type { Reply } from '../replies/reply.js';
import { andThen, type RouteRequest } from '../route.js';
import { field, invalidField, optional } from './fields.js';
import { readIdempotencyKey } from './idempotency-key.js';
import { wholeNumber } from './kinds.js';

const LEAST_SESSION_BYTES = 16;
const SESSION = new RegExp(`^[\\w-]{${LEAST_SESSION_BYTES},${MAX_SESSION_BYTES}}$`);

const sessionId = field({ type: 'string', pattern: SESSION.source }, (given, name) => {
  if (typeof given === 'string' && SESSION.test(given)) return given;
  throw invalidField(
    name,
    `${LEAST_SESSION_BYTES} to ${MAX_SESSION_BYTES} random letters, digits, - or _`,
    given,
  );
});

export const SESSION_FIELDS = {
  session: optional(
    sessionId,
    'A random name for a run of requests, sent one at a time. With "sequence", it makes a repeat harmless.',
  ),
  sequence: optional(
    wholeNumber(1, MAX_SEQUENCE),
    'Higher for each new request of the session, and the same for a repeat, which must match byte for byte.',
  ),
  nonce: optional(
    wholeNumber(0, 2 ** 32 - 1),
    'Random for each new request of the session. It tells apart those of copies of one process.',
  ),
};

/** `kind` tells apart requests that differ in nothing but their route. */
export function readSession(
  { args, key, query, body, headers }: RouteRequest<typeof SESSION_FIELDS>,
  kind: string,
): Sequenced | undefined {
  const { session, sequence, nonce } = args;
  if (session === undefined && sequence === undefined && nonce === undefined) return undefined;
  if (session === undefined || sequence === undefined) {
    throw new Refusal('invalid_argument', 'Give "session" and "sequence" together.');
  }
  if (headers['idempotency-key'] !== undefined) {
    throw new Refusal('invalid_argument', 'Give either "session" or an Idempotency-Key.');
  }
  // The query or the body holds the nonce, whose only use is to change this fingerprint.
  const ofHead = crc32(`${kind} ${key}?${query}`);
  return { session, sequence, fingerprint: body.length === 0 ? ofHead : crc32(body, ofHead) };
}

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
    return andThen(store.run([keyed], { once: sequenced }), ([first]) => {
      const result = first.result as ResultByOperation[O['op']];
      return reply(result, first.replayed, operation);
    });
  }
  return andThen(store.execute(operation), (result) => reply(result, false, operation));
}
