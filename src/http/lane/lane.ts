/**
 * The fast lane: a small HTTP/1.1 server that answers the commonest requests straight from the
 * socket, and hands every other request to Node's server and Fastify.
 */
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { AppContext } from '../context.js';
import type { Dispatcher } from '../dispatcher.js';
import { connectionHandlerOf } from '../overload/connection-limiter.js';
import type { LargeReplies } from '../overload/large-replies.js';
import { logRequest } from '../request-log.js';
import type { Route } from '../route.js';
import { Bridge } from './bridge.js';
import { Connection, type Lane } from './connection.js';
import { FlushQueue } from './flush-queue.js';
import { LaneRoutes } from './recognise.js';
import type { SocketIo } from './socket-io.js';

/** Puts the fast lane between `server` and its sockets. Call it before anything else listens to them. */
export function installLane(
  server: Server,
  io: SocketIo,
  routes: readonly Route[],
  dispatcher: Dispatcher,
  largeReplies: LargeReplies,
  context: AppContext,
): void {
  const { monitor, logger } = context;
  const logsRequests = logger.isLevelEnabled('debug');
  const lane: Lane = {
    server,
    io,
    routes: new LaneRoutes(routes),
    dispatcher,
    largeReplies,
    flushQueue: new FlushQueue(),
    durability: context.store.durability,
    attach: connectionHandlerOf(server),
    record({ route, head }, status, durationMs) {
      monitor.recordRequest(route.name, status, durationMs);
      monitor.recordLaneRequest();
      if (logsRequests) logRequest(logger, head.method, head.target, status, durationMs);
    },
  };

  const connections = new Map<Socket, Connection>();
  server.removeAllListeners('connection').on('connection', (socket: Socket) => {
    lane.flushQueue.noteAccept();
    connections.set(socket, new Connection(lane, socket));
    socket.on('close', () => connections.delete(socket));
  });
  server.prependListener('request', watchReply).prependListener('checkExpectation', watchReply);

  // Node knows only of the bridges.
  const closeIdleBridges = server.closeIdleConnections.bind(server);
  server.closeIdleConnections = () => {
    closeIdleBridges();
    for (const [socket, { isIdle }] of connections) if (isIdle) socket.destroy();
  };
  const closeAllOfNode = server.closeAllConnections.bind(server);
  server.closeAllConnections = () => {
    closeAllOfNode();
    for (const socket of connections.keys()) socket.destroy();
  };
}

function watchReply({ socket }: IncomingMessage, response: ServerResponse): void {
  if (socket instanceof Bridge) socket.watch(response);
}
