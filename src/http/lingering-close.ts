/**
 * Closing a socket while its client still sends resets the connection, and the client then sees a
 * failed write in place of its reply. So the service closes its own side first, and drops what
 * arrives until the client closes too (RFC 9112, section 9.6).
 */
import type { ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { unfinishedResponses } from './fastify/responses.js';
import { TRANSFER_TIMEOUT_MS } from './overload/slow-readers.js';

/** A client that sent nothing from one check to the next is waited for no longer. */
export const LINGER_QUIET_MS = 2000;

/** A socket, or the lane's bridge to one. */
export type Closable = Duplex & { readonly bytesRead: number };

const lingering = new WeakSet<Duplex>();

/** Its last reply has been sent, so no request on it may run. */
export function isLingering(socket: Duplex): boolean {
  return lingering.has(socket);
}

/** Whoever reads `socket` must go on reading. It closes by itself when the client's side ends. */
export function closeLingering(socket: Closable): void {
  lingering.add(socket);
  // A pipelined request that will never run would stop the reading with its unread body.
  for (const { req } of unfinishedResponses(socket)) req.resume();
  let timer: NodeJS.Timeout | undefined;
  const wait = (leftMs: number): void => {
    if (socket.destroyed) return;
    const { bytesRead } = socket;
    const check = (): void => {
      if (socket.bytesRead === bytesRead || leftMs <= LINGER_QUIET_MS) socket.destroy();
      else wait(leftMs - LINGER_QUIET_MS);
    };
    // After the poll phase, or a busy thread would take its own pause for the client's.
    timer = setTimeout(() => setImmediate(check), LINGER_QUIET_MS).unref();
  };
  socket.once('close', () => clearTimeout(timer)).end(() => wait(TRANSFER_TIMEOUT_MS));
}

/** Node calls `destroySoon` if `res` turns out to be the last reply of its connection. */
export function lingerIfLast(res: ServerResponse): void {
  const { req } = res;
  const { socket } = req;
  socket.destroySoon = () => {
    const hasSentAll = req.complete && !res.shouldKeepAlive;
    // A client that was too slow gets no more time.
    if (hasSentAll || res.statusCode === 408) socket.end(() => socket.destroy());
    else closeLingering(socket);
  };
}
