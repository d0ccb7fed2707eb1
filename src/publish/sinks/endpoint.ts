import { HttpTarget } from '../../outgoing/http-target.js';

export const TOO_LARGE = 413;
const MAX_REPLY_BYTES = 64 * 1024;

export interface EndpointReply {
  status: number;
  retryAfterMs: number | undefined;
  /** Only the start of the body, if it is long or reading it failed. */
  body: string;
}

/** A URL that takes JSON. */
export class Endpoint {
  readonly #target: HttpTarget;
  readonly #path: string;
  readonly #headers: Record<string, string>;

  constructor(url: string, headers: Record<string, string>) {
    const { origin, pathname, search } = new URL(url);
    this.#target = new HttpTarget(origin);
    this.#path = pathname + search;
    this.#headers = { 'content-type': 'application/json', ...headers };
  }

  async post(
    body: string,
    signal: AbortSignal,
    more?: Record<string, string>,
  ): Promise<EndpointReply> {
    const headers = { ...this.#headers, ...more };
    const reply = await this.#target.send({
      method: 'POST',
      path: this.#path,
      headers,
      body,
      signal,
    });
    return {
      status: reply.status,
      retryAfterMs: readRetryAfter(reply.headers['retry-after']),
      body: await readSome(reply.body),
    };
  }

  close(): void {
    this.#target.close();
  }
}

export function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

async function readSome(body: AsyncIterable<Buffer>): Promise<string> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of body) {
      chunks.push(chunk);
      if ((bytes += chunk.length) > MAX_REPLY_BYTES) break;
    }
  } catch {
    // The status has already said what became of the batch.
  }
  return Buffer.concat(chunks).toString();
}

function readRetryAfter(header: string | undefined): number | undefined {
  if (header === undefined) return undefined;
  const waitMs = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return waitMs > 0 ? waitMs : undefined;
}
