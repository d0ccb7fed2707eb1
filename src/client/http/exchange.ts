/** One HTTP request and its whole reply. `fetch` carries it anywhere, and undici under Node. */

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
