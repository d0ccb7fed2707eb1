/** One HTTP request with its whole reply, and how `fetch` carries it. Under Node, undici does. */

export interface HttpRequest {
  method: string;
  origin: string;
  /** With its query. */
  path: string;
  headers: Record<string, string>;
  body: string | Uint8Array | undefined;
}

export interface Answer {
  status: number;
  headers: { get(name: string): string | null };
  /** With any Content-Encoding undone. They are the caller's to keep. */
  bytes: Uint8Array;
}

export interface ExchangeHandler {
  /** If so, the request must not leave. An exchange that knows when it has a connection asks then. */
  isLate?(): boolean;
  answered(answer: Answer): void;
  /** `wasSent` is false only if no byte of the request can have left. */
  failed(cause: Error, wasSent: boolean): void;
}

/** Calls `handler` at most once. Gives the function that cuts the request off. */
export type Exchange = (request: HttpRequest, handler: ExchangeHandler) => () => void;

/** What Node reports before it has sent a byte: a name, a connection or a handshake that failed. */
const NEVER_SENT =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|bad port|ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|\w+_(HANDSHAKE_FAILURE|PROTOCOL_VERSION))|HOSTNAME_MISMATCH|PATH_LENGTH_EXCEEDED|INVALID_(CA|PURPOSE)|UNABLE_TO_\w+)$|^[A-Z_]*CERT/;
/** The same from Deno, workerd and Bun, which give no code or one of their own. */
const NEVER_SENT_MESSAGE =
  /client error \(Connect\)|error trying to connect|TLS handshake failed|Unable to connect\./;

/** Without `custom` it looks the global one up for each request, since tools replace that. */
export function fetchExchange(custom: typeof fetch | undefined): Exchange {
  return (request, handler) => {
    const controller = new AbortController();
    openWithFetch(custom, request, controller.signal)
      .then(async (response) => {
        const bytes = new Uint8Array(await response.arrayBuffer());
        return { status: response.status, headers: response.headers, bytes };
      })
      .then(
        (answer) => handler.answered(answer),
        (error: unknown) => handler.failed(...causeOfFetchError(error)),
      );
    return () => controller.abort();
  };
}

export async function openWithFetch(
  custom: typeof fetch | undefined,
  { method, origin, path, headers, body }: HttpRequest,
  signal: AbortSignal,
): Promise<Response> {
  const url = origin + path;
  // workerd has no 'error' for redirects. One is then refused like any reply that is not the service's.
  const init = { method, headers: new Headers(headers), body, signal, redirect: 'manual' } as const;
  try {
    return await (custom ?? fetch)(url, init);
  } catch (error) {
    throw refusalOf(url, init) ?? error;
  }
}

/** `fetch` fails alike for a dead network and for a request that the runtime does not take. */
function refusalOf(url: string, init: RequestInit): Error | undefined {
  try {
    if (typeof Request === 'function') new Request(url, init);
    return undefined;
  } catch (error) {
    return Object.assign(new Error((error as Error).message), { name: 'InvalidRequest' });
  }
}

export function causeOfFetchError(error: unknown): [cause: Error, wasSent: boolean] {
  const cause = (error as Error | undefined)?.cause ?? error ?? new Error('fetch failed');
  const { code, message, syscall } = cause as Error & { code?: string; syscall?: string };
  const isUnsent =
    syscall === 'connect' || NEVER_SENT.test(code ?? message) || NEVER_SENT_MESSAGE.test(message);
  return [cause as Error, !isUnsent];
}
