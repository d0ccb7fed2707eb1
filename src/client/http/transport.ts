import { hasCode, invalid, ServiceError, TimeoutError } from '../errors.js';
import type { Platform } from '../platform.js';
import type { CallOptions, ClientOptions } from '../types.js';
import { causeOfFetchError, connectionError } from './connection-error.js';
import {
  type Answer,
  type Exchange,
  fetchExchange,
  type HttpRequest,
  openWithFetch,
} from './exchange.js';
import { errorOf, isProblem, isSuccess, jsonOf } from './replies.js';
import { Attempts, RetryPolicy, type Safety } from './retry.js';
import { Session } from './sessions.js';
import { onAbort, sleep, Stopwatch, Timeout, type Watchdog } from './timing.js';
import { type Query, queryString } from './wire.js';

const DEFAULT_URL = 'http://127.0.0.1:7070';
/** The header values that both `fetch` and undici can send. */
const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

export interface Call {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  /** It may have a query of its own. */
  path: string;
  query?: Query;
  headers?: Record<string, string>;
  body?: string | Uint8Array;
  /** What makes a repeat harmless. The default is `read` for a GET, and otherwise `none`. */
  safety?: Safety;
  /** It writes to a counter or is an atomic batch. Such a call has no fallback, so it waits out a restart. */
  isCounting?: boolean;
  /** Called when it is sent again after an attempt that may have taken effect. */
  onRepeat?: () => void;
  /** How long the service may hold it on purpose, which is added to the time-out. */
  waitMs?: number;
  /** With the safety `session`: the caller's own, in place of one from the pool. */
  kept?: KeptSession;
}

/** A session that its owner keeps from one call to the next. */
export interface KeptSession {
  readonly session: Session;
  /** Set by a call that failed but may have taken effect. The next call sends this, not its own request. */
  inDoubt?: { request: HttpRequest; attempts: Attempts };
}

/** Sends requests, with their time-outs and retries, and turns failures into typed errors. */
export class Transport {
  readonly timeoutMs: number;
  readonly retryPolicy: RetryPolicy;
  readonly platform: Platform;
  /** Without a slash at its end. */
  readonly url: string;
  readonly #origin: string;
  readonly #basePath: string;
  readonly #headers: Record<string, string>;
  readonly #fetch: ClientOptions['fetch'];
  readonly #exchange: Exchange;

  constructor(options: ClientOptions, platform: Platform) {
    const { url = DEFAULT_URL, token, ca, timeoutMs = 10_000, fetch } = options;
    // Checked here, since the complaint of fetch would quote the token.
    if (token && !/^[!-~]+$/.test(token.trim())) throw invalid('token', 'ASCII without spaces');
    if (!(timeoutMs > 0)) throw invalid('timeoutMs', 'above zero');
    this.retryPolicy = new RetryPolicy(options);
    if (ca !== undefined && (fetch || !platform.fetch)) {
      throw invalid('ca', 'left out, except under Node and without a "fetch" of your own');
    }
    const { origin, pathname } = parseUrl(url);
    this.timeoutMs = Number(timeoutMs);
    this.#origin = origin;
    this.#basePath = pathname.replace(/\/+$/, '');
    this.url = origin + this.#basePath;
    this.platform = platform;
    this.#headers = token ? { authorization: `Bearer ${token.trim()}` } : {};
    this.#fetch = fetch ?? platform.fetch;
    this.#exchange = (fetch ? undefined : platform.exchange) ?? fetchExchange(fetch);
  }

  async json<T>(call: Call, options?: CallOptions): Promise<T> {
    return jsonOf<T>(await this.send(call, options));
  }

  /** Resolves to a successful reply. */
  async send(call: Call, options: CallOptions = {}): Promise<Answer> {
    const { signal } = options;
    const timeoutMs = Number(options.timeoutMs ?? this.timeoutMs) + (call.waitMs ?? 0);
    const { safety = call.method === 'GET' ? 'read' : 'none' } = call;
    const outageMs = this.retryPolicy.outageMsOf(call.isCounting, options.outageMs);
    const { kept } = call;
    const attempts =
      kept?.inDoubt?.attempts ?? new Attempts(this.retryPolicy, outageMs, safety, new Stopwatch());
    const session = kept?.session ?? (safety === 'session' ? Session.take() : undefined);
    let request = kept?.inDoubt?.request;
    try {
      attempts.checkInTime();
      for (request ??= this.prepare(call, session); ;) {
        let delayMs: number;
        try {
          const answer = await this.attempt(request, timeoutMs, signal, attempts);
          if (isSuccess(answer)) return answer;
          throw errorOf(answer);
        } catch (error) {
          signal?.throwIfAborted();
          session?.noteFailure(error);
          delayMs = attempts.failed(error);
        }
        if (delayMs > 0) await sleep(delayMs, signal);
        attempts.checkInTime();
        if (attempts.mayHaveApplied) call.onRepeat?.();
        else request = this.prepare(call, session);
      }
    } catch (error) {
      if (kept && request) {
        if (!(error instanceof ServiceError || hasCode(error, 'unreachable')))
          attempts.noteCutOff();
        kept.inDoubt = attempts.mayHaveApplied ? { request, attempts } : undefined;
      }
      throw error;
    } finally {
      if (!kept) session?.release();
    }
  }

  /** With `session`, it takes that session's next number. */
  prepare({ method, path, query, headers, body }: Call, session?: Session): HttpRequest {
    for (const name in headers) {
      if (!HEADER_VALUE.test(headers[name])) throw invalid(name, 'text that fits in a header');
    }
    let added = queryString(query);
    if (session) added += (added && '&') + session.next(this.platform.nonce);
    return {
      method,
      origin: this.#origin,
      path: this.#basePath + path + (added && (path.includes('?') ? '&' : '?') + added),
      headers: headers ? Object.assign({}, this.#headers, headers) : this.#headers,
      body,
    };
  }

  /** Resolves to whatever reply comes. */
  attempt(
    request: HttpRequest,
    timeoutMs: number,
    signal?: AbortSignal,
    earlier?: Attempts,
  ): Promise<Answer> {
    let isLate: (() => boolean) | undefined;
    if (earlier?.mayHaveApplied) {
      // Only the service knows how long it keeps records, so it judges the age too.
      const age = { 'retry-age-ms': String(Math.ceil(earlier.ageMs)) };
      request = { ...request, headers: { ...request.headers, ...age } };
      isLate = () => earlier.isLateIn(0);
    }
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      let isOver = false;
      let timeout: Timeout | undefined = undefined;
      let cancel: (() => void) | undefined = undefined;
      const end = (): void => {
        isOver = true;
        timeout?.cancel();
        stopListening?.();
      };
      const giveUp = (reason: Error): void => {
        end();
        reject(reason);
        cancel?.();
      };
      const stopListening = signal && onAbort(signal, () => giveUp(signal.reason as Error));
      cancel = this.#exchange(request, {
        isLate,
        answered: (answer) => {
          end();
          // Any other reply may come from a proxy, or from a service that is stopping.
          if (isSuccess(answer) || (answer.status < 500 && isProblem(answer)))
            this.retryPolicy.noteAnswer();
          resolve(answer);
        },
        failed: (cause, wasSent) => {
          end();
          reject(connectionError(this.url, cause, wasSent));
        },
      });
      // Only now, so that the service works on the request meanwhile.
      if (!isOver) timeout = new Timeout(() => giveUp(new TimeoutError(timeoutMs)), timeoutMs);
    });
  }

  /** For a reply that is read as a stream. Resolves once a successful one has begun. */
  async open(call: Call, watchdog: Watchdog): Promise<Response> {
    const fail = (error: unknown): never => {
      throw this.explain(error, watchdog);
    };
    const response = await openWithFetch(this.#fetch, this.prepare(call), watchdog.signal).catch(
      fail,
    );
    if (response.ok) return response;
    const bytes = new Uint8Array(await response.arrayBuffer().catch(fail));
    throw errorOf({ status: response.status, headers: response.headers, bytes });
  }

  /** What to throw for a failure of `open`, or of reading its reply. */
  explain(error: unknown, { signal }: Watchdog): unknown {
    return signal.aborted ? signal.reason : connectionError(this.url, ...causeOfFetchError(error));
  }
}

function parseUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search) {
    throw invalid('url', 'an http:// or https:// URL, without credentials or a query');
  }
  return url;
}
