import type { IncomingHttpHeaders } from 'node:http';
import type { Awaitable } from '../store/store.js';
import type { Access } from './authorizer.js';
import type { AppContext, AppSettings, RouteName } from './context.js';
import type { Arguments, Fields } from './input/fields.js';
import type { HeaderShape, ReplyShape } from './openapi/shapes.js';
import type { BodyReservation } from './overload/body-reservation.js';
import type { ProblemCode } from './replies/problem.js';
import type { Reply } from './replies/reply.js';
import type { Grant } from './tokens.js';

/** Gives a signal that aborts when the caller disconnects. Most requests never ask for one. */
export type DisconnectSignal = () => AbortSignal;

/** Whoever is at the other end of the connection. */
export interface Peer {
  readonly remoteAddress?: string;
  readonly remotePort?: number;
}

/** What a transport knows of a request before it reads the body. */
export interface RequestHead {
  /** The path's `{key}`, `{id}` or `{name}/{key}`, percent-decoded once, on a route that has one. */
  key: string | undefined;
  /** As sent, without the question mark. */
  query: string;
  headers: IncomingHttpHeaders;
  disconnect: DisconnectSignal;
  peer: Peer;
}

export interface RouteRequest<F extends Fields> {
  /** The checked `{key}`; empty on a route without one. */
  key: string;
  /** As sent. */
  query: string;
  args: Arguments<F>;
  headers: IncomingHttpHeaders;
  /** Unless it is a value, it is gone once the handler has answered. */
  body: Buffer;
  /** In place of `body`, on a route whose body is a stream. */
  chunks: AsyncIterable<Buffer>;
  /** What the caller's token allows, which may be more than the route asks for. */
  grant: Grant;
  disconnect: DisconnectSignal;
  peer: Peer;
  /** Holds the body. An async handler that gathers more grows it, and the dispatcher releases it. */
  reservation: BodyReservation;
}

export interface BodyRule {
  /** Arguments and text are decompressed. A value or a stream comes exactly as it was sent. */
  holds: 'arguments' | 'text' | 'value' | 'stream';
  maxBytes(settings: AppSettings): number;
  /** OpenAPI's Request Body Object. Without it, the body is described by the route's fields. */
  shape?: object;
}

/** Headers that change what a write means. To ignore one would break the caller's guarantee. */
export const GUARD_HEADERS = ['if-match', 'if-none-match', 'idempotency-key'] as const;

interface Declaration<F extends Fields> {
  /** The method and the path. `{key}` stands for the rest of the path. */
  name: Exclude<RouteName, 'other'>;
  summary: string;
  access: Access;
  /**
   * A proxy passes its caller's request on to this route. So it takes any method and any further path,
   * and ignores the query, the body and the usual headers.
   */
  isForProxies?: boolean;
  /** It is common enough for the fast lane to serve it. Its body and its reply may not be streams. */
  isOnFastLane?: boolean;
  /** Its large replies follow no change, so they may be refused for lack of memory, like a GET's. */
  hasRefusableReplies?: boolean;
  fields: F;
  /** By default the body may hold a few arguments. */
  body?: BodyRule;
  /** The guard headers that it honours. Unless it is a GET, it refuses the others. */
  guards?: readonly (typeof GUARD_HEADERS)[number][];
  /** What it answers when it succeeds, by status. */
  replies: Readonly<Record<number, ReplyShape>>;
  /** Besides those that follow from the rest of the declaration: see openapi/problems.ts. */
  problems?: readonly ProblemCode[];
  /** The headers that its problems have besides the usual ones, by status. */
  problemHeaders?(this: void, status: number): readonly HeaderShape[];
  /** What the path's parameters mean, other than `{key}`. */
  pathParameters?: Readonly<Record<string, string>>;
  /** Its heading in the OpenAPI document. That of a key space's route is by default the space's. */
  tag?: string;
  /** A short cut for the commonest requests. It must agree with `fields`, or give `undefined`. */
  readPlainArguments?(
    this: void,
    body: Buffer,
    head: RequestHead,
    settings: AppSettings,
  ): Arguments<F> | undefined;
  handle(request: RouteRequest<F>, context: AppContext): Awaitable<Reply>;
}

export interface Route
  extends
    Required<Omit<Declaration<Fields>, 'tag' | 'readPlainArguments'>>,
    Pick<Declaration<Fields>, 'tag' | 'readPlainArguments'> {
  method: string;
  path: string;
}

export const MAX_BULK_BYTES = 64 * 2 ** 20;

const FIRST_SEGMENT = /^[^/?#]*/;
const FEW_ARGUMENTS: BodyRule = { holds: 'arguments', maxBytes: () => 64 * 1024 };

export function defineRoute<F extends Fields>(declaration: Declaration<F>): Route {
  const [method, path] = declaration.name.split(' ');
  return {
    method,
    path,
    isForProxies: false,
    isOnFastLane: false,
    hasRefusableReplies: false,
    body: FEW_ARGUMENTS,
    guards: [],
    problems: [],
    problemHeaders: () => [],
    pathParameters: {},
    ...declaration,
  };
}

/** The path's one parameter, if `target` leads to this route for proxies. */
export function proxiedKeyOf({ path }: Route, target: string): string | undefined {
  const prefix = path.slice(0, path.indexOf('{'));
  return target.startsWith(prefix)
    ? FIRST_SEGMENT.exec(target.slice(prefix.length))?.[0]
    : undefined;
}

/** `then` that costs no promise when the value is already there. */
export function andThen<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
