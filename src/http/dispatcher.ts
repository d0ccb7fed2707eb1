import type { IncomingHttpHeaders } from 'node:http';
import type { Awaitable } from '../store/store.js';
import { Authorizer } from './authorizer.js';
import type { AppContext } from './context.js';
import { gatherArguments, takeKeyArgument } from './input/arguments.js';
import { keepable } from './input/body-buffer.js';
import { decompress, tooLarge } from './input/body.js';
import { readArguments } from './input/fields.js';
import { checkRetryAge } from './input/idempotency-key.js';
import { checkKey } from './input/kinds.js';
import { BodyReservation } from './overload/body-reservation.js';
import { isMemoryProblem, type Problem, problemReply, Refusal } from './replies/problem.js';
import type { Reply } from './replies/reply.js';
import { andThen, GUARD_HEADERS, type RequestHead, type Route } from './route.js';
import { isInScope, outOfScope, scopedContext } from './scope.js';
import type { Grant } from './tokens.js';

const NO_BODY = Buffer.alloc(0);

const NO_CHUNKS: AsyncIterable<Buffer> = { async *[Symbol.asyncIterator]() {} };

/** The one thing that a transport does on demand. */
export interface BodyReader {
  /** It must refuse a body past `maxBytes`, and grow `reservation` as more than a small one arrives. */
  collect(
    maxBytes: number,
    refusal: () => Refusal,
    reservation: BodyReservation,
  ): Awaitable<Buffer>;
  stream(): BodyStream;
}

export interface BodyStream extends AsyncIterable<Buffer> {
  /** Drops whatever has not been read. */
  close(): void;
}

/** Takes a request from its head to its reply, the same way whichever transport carried it. */
export class Dispatcher {
  private readonly context: AppContext;
  readonly authorizer: Authorizer;
  private readonly scopedContexts = new WeakMap<Grant, AppContext>();

  constructor(context: AppContext) {
    this.context = context;
    this.authorizer = new Authorizer(context.settings);
  }

  /** Never throws or rejects. Without a body, and with a store that answers at once, so does it. */
  dispatch(route: Route, head: RequestHead, readBody?: BodyReader): Awaitable<Reply> {
    // Only a request that takes time can reserve body memory.
    const reservation = new BodyReservation(this.context.capacity);
    try {
      const reply = this.run(route, head, reservation, readBody);
      return reply instanceof Promise
        ? reply.then(
            (late) => {
              reservation.release();
              return this.counted(this.watched(late));
            },
            (error) => {
              reservation.release();
              return this.errorReply(error);
            },
          )
        : this.counted(reply);
    } catch (error) {
      return this.errorReply(error);
    }
  }

  /** Answers a request that has no route. Only a caller with access learns why. */
  reject(headers: IncomingHttpHeaders, problem: Problem): Reply {
    try {
      this.authorizer.admit('read', headers);
      return problemReply(problem);
    } catch (error) {
      return this.errorReply(error);
    }
  }

  private run(
    route: Route,
    head: RequestHead,
    reservation: BodyReservation,
    readBody?: BodyReader,
  ): Awaitable<Reply> {
    const { key, headers } = head;
    if (route.isForProxies) {
      const grant = this.authorizer.admitProxy(headers);
      return this.handle(route, { ...head, query: '' }, grant, reservation, NO_BODY);
    }
    const grant = this.authorizer.admit(route.access, headers);
    if (key !== undefined) checkKey(key);
    if (route.method !== 'GET') {
      checkGuards(route, headers);
      checkRetryAge(headers, this.context.settings.idempotencyTtlMs);
    }
    if (readBody === undefined) return this.handle(route, head, grant, reservation, NO_BODY);

    const { holds } = route.body;
    if (holds === 'stream')
      return this.handleStream(route, head, grant, reservation, readBody.stream());
    const maxBytes = route.body.maxBytes(this.context.settings);
    const refusal = (): Refusal => tooLarge(holds, maxBytes);
    const declaredBytes = Number(headers['content-length'] ?? 0);
    if (declaredBytes > maxBytes) throw refusal();
    reservation.checkFits(declaredBytes);
    return andThen(readBody.collect(maxBytes, refusal, reservation), (sent) => {
      if (holds === 'value') return this.handle(route, head, grant, reservation, keepable(sent));
      const body =
        sent.length === 0
          ? sent
          : decompress(sent, headers['content-encoding'], maxBytes, reservation);
      return andThen(body, (bytes) => {
        // Not before: after a failure, zlib may still be reading `sent` on another thread.
        reservation.own(sent);
        return this.handle(route, head, grant, reservation, bytes);
      });
    });
  }

  private async handleStream(
    route: Route,
    head: RequestHead,
    grant: Grant,
    reservation: BodyReservation,
    chunks: BodyStream,
  ): Promise<Reply> {
    try {
      return await this.handle(route, head, grant, reservation, NO_BODY, chunks);
    } finally {
      chunks.close();
    }
  }

  private handle(
    route: Route,
    head: RequestHead,
    grant: Grant,
    reservation: BodyReservation,
    body: Buffer,
    chunks = NO_CHUNKS,
  ): Awaitable<Reply> {
    const { query, headers, disconnect, peer } = head;
    let { key = '' } = head;
    let args = route.readPlainArguments?.(body, head, this.context.settings);
    if (args === undefined) {
      const argumentBody = route.body.holds === 'arguments' ? body : NO_BODY;
      let given = gatherArguments(query, argumentBody, headers['content-type']);
      if (given.names.includes('key') && route.path.endsWith('{key}')) {
        [key, given] = takeKeyArgument(route, key, given);
      }
      args = readArguments(route.fields, given);
    }
    // The scoped store checks this too, but a route may reach the store by another way.
    if (!isInScope(grant, key) && route.path.endsWith('{key}')) throw outOfScope(grant);
    return route.handle(
      { key, query, args, headers, body, chunks, grant, disconnect, peer, reservation },
      this.contextFor(grant),
    );
  }

  private contextFor(grant: Grant): AppContext {
    if (grant.name === '') return this.context;
    let context = this.scopedContexts.get(grant);
    if (!context) this.scopedContexts.set(grant, (context = scopedContext(this.context, grant)));
    return context;
  }

  private counted(reply: Reply): Reply {
    const { code } = reply;
    if (code !== undefined && isMemoryProblem(code)) this.context.monitor.recordMemoryRefusal(code);
    return reply;
  }

  /** A stream that fails has sent its status already, so only the log can tell why. */
  private watched(reply: Reply): Reply {
    const { stream } = reply;
    if (stream === undefined) return reply;
    const report = (error: unknown): never => {
      const { logger } = this.context;
      if (!(error instanceof Refusal)) logger.error({ err: error }, 'request failed');
      else if (error.problem.code !== 'request_timeout')
        logger.warn({ code: error.problem.code }, 'reply broken off');
      throw error;
    };
    return { ...reply, stream: (write) => stream(write).catch(report) };
  }

  private errorReply(error: unknown): Reply {
    if (error instanceof Refusal) return this.counted(problemReply(error.problem));
    this.context.logger.error({ err: error }, 'request failed');
    return problemReply({ code: 'internal_error', detail: 'The service failed; see its log.' });
  }
}

function checkGuards(route: Route, headers: IncomingHttpHeaders): void {
  for (const name of GUARD_HEADERS) {
    if (headers[name] !== undefined && !route.guards.includes(name)) {
      throw new Refusal('unsupported', `${route.name} does not support "${name}"; leave it out.`);
    }
  }
}
