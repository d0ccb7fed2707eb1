/** Replies for what Node refuses before there is a request to answer. */
import { maxHeaderSize, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Monitor } from '../context.js';
import { type Closable, closeLingering } from '../lingering-close.js';
import { type Problem, problemReply, STATUS_BY_CODE } from '../replies/problem.js';
import { currentResponse } from './responses.js';

const refusedSockets = new WeakSet<Duplex>();

export const INVALID_URL: Problem = {
  code: 'invalid_url',
  detail:
    'The URL is not percent-encoded UTF-8; encode the key, so that % is %25, # is %23 and a space is %20.',
};

export function problemOfClientError({ code, message }: NodeJS.ErrnoException): Problem {
  switch (code) {
    case 'HPE_HEADER_OVERFLOW':
      return {
        code: 'headers_too_large',
        detail: `The URL and headers take more than ${maxHeaderSize} bytes; shorten them.`,
      };
    case 'HPE_INVALID_URL':
      return INVALID_URL;
    case 'ERR_HTTP_REQUEST_TIMEOUT':
      return { code: 'request_timeout', detail: 'The request took too long to arrive.' };
    default:
      return { code: 'malformed_request', detail: `This is not valid HTTP/1.1. ${message}.` };
  }
}

/** The whole reply, as the last of its connection. */
export function rawReply(problem: Problem): string {
  const { status, headers, body = '' } = problemReply(problem);
  const allHeaders = { ...headers, 'content-length': Buffer.byteLength(body), connection: 'close' };
  const lines = Object.entries(allHeaders).map(([name, value]) => `${name}: ${value}\r\n`);
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join('')}\r\n${body.toString()}`;
}

export function refuseConnection(socket: Closable, problem: Problem, monitor: Monitor): void {
  // Node reports the error again for each further chunk.
  if (refusedSockets.has(socket)) return;
  refusedSockets.add(socket);
  refuseInTurn(socket, problem, monitor);
}

function refuseInTurn(socket: Closable, problem: Problem, monitor: Monitor): void {
  if (!socket.writable) {
    socket.destroy();
    return;
  }
  // An earlier request may yet take effect, and its client must not take this for its reply.
  const earlier = currentResponse(socket);
  if (earlier && (earlier.req.complete || earlier.headersSent)) {
    earlier.once('close', () => refuseInTurn(socket, problem, monitor));
    return;
  }
  // A request that broke off in its body is counted under its own route.
  if (!earlier) monitor.recordRequest('other', STATUS_BY_CODE[problem.code], 0);
  socket.write(rawReply(problem));
  // After a time-out the parser still works, and a request that was refused must not complete.
  if (problem.code === 'request_timeout') socket.destroy();
  else closeLingering(socket);
}
