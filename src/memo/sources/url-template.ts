import { randomUUID } from 'node:crypto';
import { unescape } from 'node:querystring';
import { LoaderSetupError } from '../loader-config.js';

/** A URL with `{key}` in its path or query. No key can lead to another host or folder. */
export class UrlTemplate {
  readonly origin: string;
  private readonly targetParts: string[];
  private readonly decodedPathParts: string[];

  /** The message of what it throws completes "the URL ...", and never shows the URL. */
  constructor(template: string) {
    // The parser would escape the braces, and leaves this alone wherever it stands.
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

  /** The path and the query. */
  targetFor(key: string): string {
    return this.targetParts.join(encodeURIComponent(key));
  }
}

function refuse(fault: string): never {
  throw new LoaderSetupError(fault);
}
