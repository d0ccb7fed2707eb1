/** What Node does not say of a connection's responses: which are open, held or abandoned. */
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { DisconnectSignal } from '../route.js';

/** A client that pipelines has several, of which one at a time has the socket. */
const openResponses = new WeakMap<Duplex, Set<ServerResponse>>();

export function trackResponses(server: Server): void {
  server.prependListener('request', track).prependListener('checkExpectation', track);
}

function track({ socket }: IncomingMessage, res: ServerResponse): void {
  const open = openResponses.get(socket) ?? new Set();
  if (open.size === 0) openResponses.set(socket, open);
  open.add(res);
  res.on('finish', () => open.delete(res));
}

export function unfinishedResponses(socket: Duplex): Iterable<ServerResponse> {
  return openResponses.get(socket) ?? [];
}

/** The response whose turn it is on `socket`, until it is finished. */
export function currentResponse(socket: Duplex): ServerResponse | undefined {
  for (const res of unfinishedResponses(socket)) if (res.socket === socket) return res;
  return undefined;
}

export function disconnectOf(res: ServerResponse): DisconnectSignal {
  let controller: AbortController | undefined;
  return () => {
    if (controller === undefined) {
      controller = new AbortController();
      res.once('close', () => controller?.abort(null));
    }
    // The response closes a moment after its socket does, and may have done so before we listened.
    if (!res.req.socket.writable) controller.abort(null);
    return controller.signal;
  };
}

const heldResponses = new WeakSet<ServerResponse>();

export function markHeld(res: ServerResponse): void {
  heldResponses.add(res);
}

/**
 * False if no reply of Node's on `socket` is held. Otherwise it calls back once that reply has left,
 * and the next request has had its turn.
 */
export function awaitHeldReply(socket: Duplex, callback: () => void): boolean {
  const res = currentResponse(socket);
  if (res === undefined || !heldResponses.has(res)) return false;
  res.once('close', () => setImmediate(callback));
  return true;
}

/**
 * A client may close its side as soon as it has sent its requests. Node takes that for its leaving,
 * and ends the connection. But a reply that only waits for the disk is ready, and must still be sent.
 */
export function keepOpenForHeldReplies(server: Server & { httpAllowHalfOpen?: boolean }): void {
  server.on('connection', (socket: Duplex) => {
    const endInTurn = (): void => {
      if (!awaitHeldReply(socket, endInTurn)) socket.end();
    };
    // The setting is the server's, so it is made just before Node's listener reads it for this socket.
    socket.prependListener('end', () => {
      server.httpAllowHalfOpen = awaitHeldReply(socket, endInTurn);
    });
  });
}
