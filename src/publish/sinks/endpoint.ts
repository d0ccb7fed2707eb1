import type { Agent } from 'undici';

const MAX_REPLY_BYTES = 64 * 1024;

export interface EndpointReply {
  status: number;
  retryAfterMs: number | undefined;
  /** Cut off where it is long, or where reading it failed. */
  body: string;
}

/** A URL that takes JSON. Redirects are not followed, since they would carry the credentials. */
export class Endpoint {
  readonly #url: URL;
  readonly #headers: Record<string, string>;
  #agent: Agent | undefined;

  constructor(url: string, headers: Record<string, string>) {
    this.#url = new URL(url);
    this.#headers = { 'content-type': 'application/json', 'user-agent': 'tallycache', ...headers };
  }

  async post(body: string, signal: AbortSignal, timeoutMs: number): Promise<EndpointReply> {
    // Loaded late: a service with no HTTP sink should not pay for it in resident memory.
    const { Agent } = await import('undici');
    signal.throwIfAborted();
    this.#agent ??= new Agent({ connect: { timeout: timeoutMs }, headersTimeout: 0 });
    const { origin, pathname, search } = this.#url;
    const reply = await this.#agent.request({
      origin,
      path: pathname + search,
      method: 'POST',
      headers: this.#headers,
      body,
      signal,
    });
    return {
      status: reply.statusCode,
      retryAfterMs: readRetryAfter(reply.headers['retry-after']),
      body: await readSome(reply.body),
    };
  }

  close(): void {
    this.#agent?.destroy().catch(() => {});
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

function readRetryAfter(header: string | string[] | undefined): number | undefined {
  if (typeof header !== 'string') return undefined;
  const waitMs = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return waitMs > 0 ? waitMs : undefined;
}
