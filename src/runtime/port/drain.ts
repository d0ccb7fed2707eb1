import type { Server as HttpServer } from 'node:http';
import { Server as NetServer, type Socket } from 'node:net';

/** Long enough for a busy connection to send one more request and be told to close. */
export const SWEEP_INTERVAL_MS = 100;
/**
 * A connection that has just ended gets this many sweeps, so that its client sees the last reply
 * and stops pipelining. Meanwhile no idle connection is closed.
 */
export const LINGER_SWEEPS = 5;

/**
 * Call before `server` listens. The function returned stops it listening, and resolves once every
 * request in flight has its whole reply and every connection is closed.
 */
export function prepareDrain(server: HttpServer): () => Promise<void> {
  const sockets = new Set<Socket>();
  const track = (socket: Socket): void => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
  };
  // Under TLS a connection has two sockets, and the replies are in the second.
  server.on('connection', track).on('secureConnection', track);

  const sweepsSinceEnd = new WeakMap<Socket, number>();
  function hasJustEnded(socket: Socket): boolean {
    if (!socket.writableEnded) return false;
    const sweeps = sweepsSinceEnd.get(socket) ?? 0;
    sweepsSinceEnd.set(socket, sweeps + 1);
    return sweeps < LINGER_SWEEPS;
  }

  function closeIdleSockets(): void {
    let replyIsOnItsWay = false;
    for (const socket of sockets) {
      // Node counts a connection that never sent a byte as busy, and would not close it.
      if (socket.bytesRead === 0) socket.destroy();
      // Node counts a connection as idle while its reply waits for a slow reader, or while it is in
      // a lingering close. Closing it then would cut off the reply.
      if (socket.writableLength > 0 || hasJustEnded(socket)) replyIsOnItsWay = true;
    }
    if (!replyIsOnItsWay) server.closeIdleConnections();
  }

  return async () => {
    // Sweeping after the poll phase lets a request that has just arrived be read first.
    const sweeper = setInterval(() => setImmediate(closeIdleSockets), SWEEP_INTERVAL_MS);
    // The HTTP server's own close() would cut off those buffered replies at once.
    await new Promise((resolve) => NetServer.prototype.close.call(server, resolve));
    // A server waits only for the connections that it accepted itself.
    for (const socket of sockets) await new Promise((resolve) => socket.once('close', resolve));
    clearInterval(sweeper);
  };
}
