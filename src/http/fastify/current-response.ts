import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';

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
