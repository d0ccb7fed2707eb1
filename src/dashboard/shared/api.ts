/** Requests to the service, and the token that they carry. */

const TOKEN_ITEM = 'tallycache-token';

export class Unauthorized extends Error {}
export class Unreachable extends Error {}

export class Refused extends Error {
  readonly code: string | undefined;

  constructor(status: number, { code, detail = '' }: { code?: string; detail?: string }) {
    super(`The service answered ${status}. ${detail}`.trim());
    this.code = code;
  }
}

export interface Answer {
  headers: Headers;
  body: Uint8Array;
  text(): string;
  exactJson<T>(): T;
}

let token = withStorage((storage) => storage.getItem(TOKEN_ITEM));

let isWriter: boolean | undefined;

export function currentToken(): string | null {
  return token;
}

export function hasToken(): boolean {
  return token !== null;
}

export function setToken(next: string | null): void {
  token = next;
  isWriter = undefined;
  withStorage((storage) =>
    next === null ? storage.removeItem(TOKEN_ITEM) : storage.setItem(TOKEN_ITEM, next),
  );
}

/** Paths are relative, so that the page works behind a proxy that adds a path. */
export async function request(path: string, signal: AbortSignal, method = 'GET'): Promise<Answer> {
  const headers = authorization();
  let reply: Response;
  let body: Uint8Array;
  try {
    reply = await fetch(path, { method, headers, signal, cache: 'no-store' });
    body = new Uint8Array(await reply.arrayBuffer());
  } catch {
    throw new Unreachable('The service does not answer.');
  }
  const text = (): string => new TextDecoder().decode(body);
  if (reply.ok)
    return { headers: reply.headers, body, text, exactJson: <T>() => parseExactly(text()) as T };
  if (reply.status === 401) throw new Unauthorized('The token was refused.');
  const isProblem = reply.headers.get('content-type') === 'application/problem+json';
  throw new Refused(reply.status, isProblem ? (JSON.parse(text()) as object) : {});
}

export function withDeadline(signal: AbortSignal, timeoutMs: number): AbortSignal {
  return AbortSignal.any([signal, AbortSignal.timeout(timeoutMs)]);
}

/** Tests whether the token may write by counting an empty body, which changes nothing. */
export async function mayWrite(signal: AbortSignal): Promise<boolean> {
  return (isWriter ??= await request('v1/counters', signal, 'POST').then(
    () => true,
    (error: unknown) => {
      if (error instanceof Refused && error.code === 'read_only') return false;
      throw error;
    },
  ));
}

/** Gives every number as its digits, since JSON.parse would round a counter past 2^53. */
function parseExactly(json: string): unknown {
  const stringOrNumber = /"(?:[^"\\]|\\.)*"|-?\d[\d.e+-]*/g;
  return JSON.parse(json.replace(stringOrNumber, (it) => (it[0] === '"' ? it : `"${it}"`)));
}

function authorization(): Headers {
  if (token === null) return new Headers();
  // A header holds bytes, and the service compares them with the token's UTF-8.
  const sent = String.fromCharCode(...new TextEncoder().encode(token));
  return new Headers({ authorization: `Bearer ${sent}` });
}

/** A browser that blocks storage throws. The token then lasts until the page is reloaded. */
function withStorage<T>(use: (storage: Storage) => T): T | null {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}
