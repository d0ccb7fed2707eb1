/**
 * Where loaders get their values: from an HTTP origin, or from a JavaScript module.
 */
import { MAX_CONTENT_HEADER_BYTES } from '../../../../store/bounds.js';
import type { Content, LoadFailure, NotFound } from '../answers.js';

export type Fetched = (Content & { outcome: 'ok' }) | NotFound | LoadFailure;

/** Where a loader's values come from. */
export interface Source {
  /** False for a key that must not be passed on. */
  accepts(key: string): boolean;
  /** What it throws goes to the log, and not to the caller. */
  fetch(key: string, signal: AbortSignal): Promise<Fetched>;
}

export interface OriginReply {
  status: number;
  contentType: string | undefined;
  contentEncoding: string | undefined;
  body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

const HEADER_TEXT = /^[\t\x20-\x7e\x80-\xff]*$/;

export function tooLarge(maxBytes: number): LoadFailure {
  return { outcome: 'too_large', reason: `got a value past --max-value (${maxBytes} bytes)` };
}

/** Reads no further than `maxBytes`, and not at all unless the reply holds a value. */
export async function readReply(reply: OriginReply, maxBytes: number): Promise<Fetched> {
  const { status, contentType, contentEncoding } = reply;
  if (status === 404 || status === 410) return { outcome: 'not_found' };
  // A 202 promises a value for later, and a 206 holds a part of one.
  if (status < 200 || status > 299 || status === 202 || status === 206) {
    const hint = status >= 300 && status < 400 ? ', and follows no redirect' : '';
    return { outcome: 'failed', reason: `got status ${status} from its origin${hint}` };
  }
  if (!isStorable(contentType) || !isStorable(contentEncoding)) {
    return { outcome: 'failed', reason: 'got a Content-Type or -Encoding that cannot be stored' };
  }
  // The body goes into one buffer that doubles. A list of chunks would cost an object for each byte
  // if the origin sent them one by one.
  let value = Buffer.alloc(0);
  let length = 0;
  for await (const chunk of reply.body) {
    const needed = length + chunk.length;
    if (needed > maxBytes) return tooLarge(maxBytes);
    if (needed > value.length) value = Buffer.concat([value], Math.min(2 * needed, maxBytes));
    value.set(chunk, length);
    length = needed;
  }
  return { outcome: 'ok', value: value.subarray(0, length), contentType, contentEncoding };
}

function isStorable(header = ''): boolean {
  return header.length <= MAX_CONTENT_HEADER_BYTES && HEADER_TEXT.test(header);
}

/** Resolves to `undefined` when the time is up, even if `run` ignores its signal. */
export async function withTimeout<T>(
  run: (signal: AbortSignal) => Promise<T>,
  timeoutMs: number,
): Promise<T | undefined> {
  const controller = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  const timedOut = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => {
      resolve(undefined);
      controller.abort(new DOMException('The time is up.', 'TimeoutError'));
    }, timeoutMs);
  });
  try {
    return await Promise.race([timedOut, run(controller.signal)]);
  } finally {
    clearTimeout(timer);
  }
}
