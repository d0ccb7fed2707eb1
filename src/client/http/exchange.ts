/** One HTTP request with its whole reply, and how `fetch` carries it. Node has faster ways. */
import { causeOfFetchError } from './connection-error.js';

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
  /** The body, with any Content-Encoding undone. The caller may keep this buffer. */
  readonly bytes: Uint8Array;
  /** The same as text, if the exchange has that at hand. */
  text?: string;
}

export interface ExchangeHandler {
  /** Whether it is too late to send the request. An exchange may ask once it has a connection. */
  isLate?(): boolean;
  answered(answer: Answer): void;
  /** `wasSent` is false only if no byte of the request can have left. */
  failed(cause: Error, wasSent: boolean): void;
}

/** Calls `handler` at most once. Gives the function that cuts the request off. */
export type Exchange = (request: HttpRequest, handler: ExchangeHandler) => () => void;

/** Without `custom`, it looks up the global `fetch` for each request, since mocks replace it. */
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
  // workerd lacks `redirect: 'error'`. With 'manual', a redirect fails as a reply that is not the
  // service's.
  const init = { method, headers: new Headers(headers), body, signal, redirect: 'manual' } as const;
  try {
    return await (custom ?? fetch)(url, init);
  } catch (error) {
    throw refusalOf(url, init) ?? error;
  }
}

/** Gives an error if the runtime rejects the request. `fetch` reports that like a dead network. */
function refusalOf(url: string, init: RequestInit): Error | undefined {
  try {
    if (typeof Request === 'function') new Request(url, init);
    return undefined;
  } catch (error) {
    return Object.assign(new Error((error as Error).message), { name: 'InvalidRequest' });
  }
}
