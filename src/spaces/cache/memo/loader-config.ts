import { randomUUID } from 'node:crypto';
import { unescape } from 'node:querystring';

/** Plain data, so that it can be handed to a thread. */
export interface LoaderConfig {
  name: string;
  source: OriginConfig | ModuleConfig;
  /** `undefined` keeps a value until it is evicted. */
  ttlMs: number | undefined;
  staleMs: number;
  staleIfErrorMs: number;
  notFoundTtlMs: number;
  /** Bounds the wait in the queue, and then separately the call to the source. */
  timeoutMs: number;
  /** The most calls to the source that may run at once, over all threads. */
  concurrency: number;
  /** Loads that may wait for their turn to call, over all threads. */
  queue: number;
}

export interface OriginConfig {
  kind: 'http';
  /** Holds `{key}`. Like the headers, it may hold a secret, and is never shown. */
  url: string;
  headers: Record<string, string>;
}

export interface ModuleConfig {
  kind: 'module';
  /** An absolute path. */
  path: string;
}

/** A loader that cannot work as configured. Its message is one line. */
export class LoaderSetupError extends Error {}

/** A URL with `{key}` in its path or query. No key can lead to another host or folder. */
export class UrlTemplate {
  readonly origin: string;
  private readonly targetParts: string[];
  private readonly decodedPathParts: string[];

  /** The message of what it throws completes "the URL ...", and never shows the URL. */
  constructor(template: string) {
    // The URL parser would escape the braces, so `{key}` is replaced by a mark that it leaves
    // alone.
    const mark = `k${randomUUID()}`;
    const text = template.replaceAll('{key}', mark);
    const url = /^https?:\/\/\S+$/i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
    if (url === undefined) refuse('must be like http://host:8080/path/{key}');
    if (url.username || url.password) refuse('must not hold a user or password; use "headers"');
    if (url.host.includes(mark)) refuse('must have {key} in its path or query, not in its host');
    if (text.includes('#')) refuse('must not hold a #; write it as %23');
    if (/%.?\{key\}/.test(template)) refuse('must not have an unfinished % escape before {key}');
    this.origin = url.origin;
    this.targetParts = (url.pathname + url.search).split(mark);
    this.decodedPathParts = url.pathname.split(mark).map((part) => unescape(part));
    if (this.targetParts.length === 1) refuse('must hold {key}');
  }

  /** Escaping the slashes is not enough: nginx, for one, decodes them before it resolves "..". */
  accepts(key: string): boolean {
    return !this.decodedPathParts.join(key).split(/[/\\]/).includes('..');
  }

  /** The path and the query of the request for `key`. */
  targetFor(key: string): string {
    return this.targetParts.join(encodeURIComponent(key));
  }
}

function refuse(fault: string): never {
  throw new LoaderSetupError(fault);
}
