/**
 * The HTTP API. A request arrives through the fast `lane` or through `fastify`. Either way,
 * `dispatcher.ts` checks access, reads its `input` and calls one of the `routes`, whose result
 * becomes one of the `replies`. `overload` bounds connections and body memory. Each key space brings
 * its own routes: see `key-spaces.ts`.
 */
import { executionAsyncResource } from 'node:async_hooks';
import { type IncomingMessage, maxHeaderSize, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import Fastify, { type FastifyInstance } from 'fastify';
import { quote } from '../text/quote.js';
import type { AppContext } from './context.js';
import { Dispatcher } from './dispatcher.js';
import { bodyReader } from './fastify/read-body.js';
import { Responder } from './fastify/responder.js';
import { disconnectOf, keepOpenForHeldReplies, trackResponses } from './fastify/responses.js';
import { INVALID_URL, problemOfClientError, refuseConnection } from './fastify/socket-errors.js';
import { isUploadTimeout } from './fastify/streams.js';
import { installLane } from './lane/lane.js';
import { rawSocketIo } from './lane/raw-socket.js';
import { STREAM_IO } from './lane/socket-io.js';
import { connectionHandlerOf, ConnectionLimiter } from './overload/connection-limiter.js';
import { LargeReplies } from './overload/large-replies.js';
import { TRANSFER_TIMEOUT_MS } from './overload/slow-readers.js';
import type { Problem } from './replies/problem.js';
import { proxiedKeyOf, type RequestHead, type Route } from './route.js';
import { TlsTerminator } from './tls.js';

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'];
const UNPARSED_QUERY = {};
/** At Node's default, a slow request outlives its deadline by up to 30 seconds. */
const DEADLINE_CHECK_INTERVAL_MS = 1000;

function noSchemas(): never {
  throw new Error('routes check their own arguments, and take no schema');
}

/** Serves the routes through Fastify. The caller listens, and closes. */
export function buildApp(context: AppContext, routes: readonly Route[]): FastifyInstance {
  keepTickShapeAlive();
  const { monitor } = context;
  const dispatcher = new Dispatcher(context);
  const { tls: certificate } = context.settings.credentials;
  const tls = certificate && new TlsTerminator(certificate);
  context.onCredentials?.((next) => {
    dispatcher.authorizer.use(next.tokens);
    if (next.tls) tls?.use(next.tls);
  });
  const limiter = new ConnectionLimiter(context.capacity, tls);
  const largeReplies = new LargeReplies(context.capacity, routes);
  const { durability } = context.store;
  const isClosing = (): boolean => !app.server.listening;
  const responder = new Responder(monitor, limiter, largeReplies, durability, isClosing);
  const reject = (res: ServerResponse, problem: Problem): void =>
    responder.respond('other', res, () => dispatcher.reject(res.req.headers, problem));
  // A route for proxies takes methods and paths that the router would not.
  const proxyRoutes = routes.filter(({ isForProxies }) => isForProxies);
  const proxyOrReject = (res: ServerResponse, problem: () => Problem): void => {
    for (const route of proxyRoutes) {
      const key = proxiedKeyOf(route, res.req.url ?? '');
      if (key === undefined) continue;
      return responder.respond(route.name, res, () => dispatcher.dispatch(route, headOf(res, key)));
    }
    reject(res, problem());
  };

  const app: FastifyInstance = Fastify({
    // Fastify and Node would answer these two themselves, and not as problems.
    return503OnClosing: false,
    http: { requireHostHeader: false, connectionsCheckingInterval: DEADLINE_CHECK_INTERVAL_MS },
    requestTimeout: TRANSFER_TIMEOUT_MS,
    exposeHeadRoutes: false,
    // No route has a schema, and Fastify's own compilers are a third of what it takes to load.
    schemaController: {
      compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas },
    },
    clientErrorHandler: (error, socket) => {
      if (!isUploadTimeout(error, socket))
        refuseConnection(socket, problemOfClientError(error), monitor);
    },
    routerOptions: {
      maxParamLength: maxHeaderSize,
      querystringParser: () => UNPARSED_QUERY,
      onBadUrl: (_path, _req, res) => proxyOrReject(res, () => INVALID_URL),
      defaultRoute: (req, res) => proxyOrReject(res, () => problemOfUnrouted(app, req)),
    },
  });

  // Bodies are the dispatcher's to read, whatever their Content-Type claims.
  for (const method of METHODS) app.addHttpMethod(method, { overrideExisting: true });

  for (const route of routes.filter(({ isForProxies }) => !isForProxies)) {
    app.route<{ Params: { '*'?: string; id?: string } }>({
      method: route.method === 'GET' ? ['GET', 'HEAD'] : route.method,
      url: route.path.replace('{id}/', ':id/').replace(/\{.*/, '*'),
      handler({ raw: req, params }, reply) {
        const res = reply.hijack().raw;
        // The router would cut the key short at the "#".
        if (req.url?.includes('#')) return reject(res, INVALID_URL);
        responder.respond(route.name, res, () =>
          dispatcher.dispatch(route, headOf(res, params['*'] ?? params.id), bodyReader(req, res)),
        );
      },
    });
  }

  app.server.on('checkContinue', (req, res) => app.server.emit('request', req, res));
  app.server.on('checkExpectation', (_req, res) =>
    reject(res, { code: 'expectation_failed', detail: 'Only "Expect: 100-continue" is known.' }),
  );
  app.server.on('connect', (_req, socket: Socket) => {
    socket.on('error', () => socket.destroy());
    refuseConnection(socket, { code: 'unsupported', detail: 'This is not a proxy.' }, monitor);
  });
  trackResponses(app.server);
  if (durability) keepOpenForHeldReplies(app.server);
  const serveWithoutLane = connectionHandlerOf(app.server);
  const io = context.settings.portable ? STREAM_IO : rawSocketIo();
  if (context.settings.fastLane ?? true)
    installLane(app.server, io, routes, dispatcher, largeReplies, context);
  limiter.install(app.server, io, serveWithoutLane);
  return app;
}

function headOf(res: ServerResponse, key: string | undefined): RequestHead {
  const { url = '', headers } = res.req;
  const mark = url.indexOf('?');
  return {
    key,
    query: mark < 0 ? '' : url.slice(mark + 1),
    headers,
    disconnect: disconnectOf(res),
    peer: res.req.socket,
  };
}

function problemOfUnrouted(app: FastifyInstance, { method, url = '' }: IncomingMessage): Problem {
  const path = url.split('?')[0];
  try {
    decodeURI(path);
  } catch {
    // The router would find its bad-URL handler under every method.
    return INVALID_URL;
  }
  const allow = METHODS.filter((other) => app.findRoute({ method: other, url: path })).join(', ');
  // The router takes the "*" of "OPTIONS *" for "/".
  if (allow === '' || path === '*') {
    return { code: 'unknown_route', detail: `There is no route ${quote(path)}.` };
  }
  return {
    code: 'method_not_allowed',
    detail: `This path does not take ${method}; use ${allow}.`,
    headers: { allow },
  };
}

const keptTicks: object[] = [];

/**
 * Node calls `process.nextTick` several times for each request, and V8 holds the shape of its queue
 * entries weakly. A full collection while the queue is empty, as in a quiet start-up, drops that
 * shape and leaves `nextTick` on a slow path for good. One entry kept alive prevents that.
 */
function keepTickShapeAlive(): void {
  process.nextTick(() => (keptTicks[0] ??= executionAsyncResource()));
}
