/** Requests to the service. */
import { type Problem, Refused, Unreachable } from './failures.js';
import { currentToken } from './token.js';

/** What a proxy answers when the service behind it does not. */
const GATEWAY_STATUSES = [502, 503, 504];

export interface Sending {
  method?: string;
  headers?: Record<string, string>;
  body?: string;
}

export interface Answer {
  headers: Headers;
  body: Uint8Array;
  text(): string;
  exactJson<T>(): T;
}

let probed: { token: string | null; isWriter: boolean } | undefined;

/** Leaves out the arguments that are `undefined`. */
export function withQuery(path: string, query: Record<string, string | undefined>): string {
  const given = Object.entries(query).filter((it): it is [string, string] => it[1] !== undefined);
  return given.length === 0 ? path : `${path}?${new URLSearchParams(given).toString()}`;
}

/**
 * Paths are relative, so that the page works behind a proxy that adds a path.
 * Throws `Unreachable` or `Refused`.
 */
export async function request(
  path: string,
  signal: AbortSignal,
  sending: Sending = {},
): Promise<Answer> {
  const headers = { ...sending.headers, ...authorization() };
  let reply: Response;
  let body: Uint8Array;
  try {
    reply = await fetch(path, { ...sending, headers, signal, cache: 'no-store' });
    body = new Uint8Array(await reply.arrayBuffer());
  } catch {
    throw new Unreachable(signal.aborted);
  }
  const text = (): string => new TextDecoder().decode(body);
  const exactJson = <T>(): T => parseExactly(text()) as T;
  if (reply.ok) return { headers: reply.headers, body, text, exactJson };
  if (reply.headers.get('content-type')?.startsWith('application/problem+json'))
    throw new Refused(reply.status, exactJson<Problem>());
  throw GATEWAY_STATUSES.includes(reply.status) ? new Unreachable() : new Refused(reply.status, {});
}

/** For a body that may be too large to read whole. Throws unless the reply is a success. */
export async function requestStream(
  path: string,
  signal: AbortSignal,
): Promise<ReadableStream<Uint8Array<ArrayBuffer>>> {
  const reply = await fetch(path, { headers: authorization(), signal, cache: 'no-store' });
  if (!reply.ok || reply.body === null) throw new Refused(reply.status, {});
  return reply.body;
}

export function withDeadline(signal: AbortSignal, timeoutMs: number): AbortSignal {
  return AbortSignal.any([signal, AbortSignal.timeout(timeoutMs)]);
}

/** Tests whether the token may write by counting an empty body, which changes nothing. */
export async function mayWrite(signal: AbortSignal): Promise<boolean> {
  const token = currentToken();
  if (probed?.token === token) return probed.isWriter;
  const isWriter = await request('v1/counters', signal, { method: 'POST' }).then(
    () => true,
    (error: unknown) => {
      if (error instanceof Refused && error.code === 'read_only') return false;
      throw error;
    },
  );
  probed = { token, isWriter };
  return isWriter;
}

/** Gives every number as its digits, since JSON.parse would round a counter past 2^53. */
function parseExactly(json: string): unknown {
  const stringOrNumber = /"(?:[^"\\]|\\.)*"|-?\d[\d.e+-]*/g;
  return JSON.parse(json.replace(stringOrNumber, (it) => (it[0] === '"' ? it : `"${it}"`)));
}

function authorization(): Record<string, string> {
  const token = currentToken();
  if (token === null) return {};
  // A header holds bytes, and the service compares them with the token's UTF-8.
  return { authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` };
}
