import type { Logger } from 'pino';
import type { Content, LoadFailure, LoadResult, NotFound, Unanswered, Value } from './answers.js';
import type { LoaderConfig } from './loader-config.js';
import type { Permits } from './permits.js';
import { type Fetched, type Source, withTimeout } from './sources/source.js';
import type { MemoParts } from './waiters.js';

export interface LoaderParts extends MemoParts {
  config: LoaderConfig;
  source: Source;
  permits: Permits;
  logger: Logger;
}

export interface HeldLease {
  /** The key as the source knows it, without the loader's name in front. */
  key: string;
  cacheKey: string;
  lease: string;
}

/** One computation, from its place in the queue to the end of its lease. It never rejects. */
export async function load(parts: LoaderParts, held: HeldLease): Promise<LoadResult> {
  const { config, observer, logger } = parts;
  const startMs = performance.now();
  const fetched = await fetchInTurn(parts, held.key);
  if (fetched.outcome === 'stopping') {
    await release(parts, held);
    return fetched;
  }
  observer.loaded(config.name, fetched.outcome, performance.now() - startMs);
  if (fetched.outcome === 'ok') return keep(parts, held, fetched);

  const notFoundMs = fetched.outcome === 'not_found' ? config.notFoundTtlMs : undefined;
  if (notFoundMs === undefined) logger.warn(fetched, 'load failed');
  await release(parts, held, JSON.stringify(fetched), notFoundMs);
  return fetched;
}

/** Reads what `load` left for the waiters of other threads. */
export function readNote(note: string): NotFound | LoadFailure {
  return JSON.parse(note) as NotFound | LoadFailure;
}

async function fetchInTurn(
  { config: { timeoutMs }, permits, source, logger }: LoaderParts,
  key: string,
): Promise<Fetched | (Unanswered & { outcome: 'stopping' })> {
  const turn = await permits.acquire(timeoutMs);
  if (turn === 'stopping') return { outcome: 'stopping' };
  if (turn === 'queue_full') return { outcome: 'overloaded', reason: 'has a full queue' };
  if (turn === 'timed_out') {
    return { outcome: 'timed_out', reason: `had no free turn within ${timeoutMs} ms` };
  }
  try {
    const fetched = await withTimeout((signal) => source.fetch(key, signal), timeoutMs);
    return fetched ?? { outcome: 'timed_out', reason: `got no value within ${timeoutMs} ms` };
  } catch (error) {
    // Only the stack is logged. The errors of HTTP clients carry the request, credentials included.
    logger.error({ stack: error instanceof Error ? error.stack : typeof error }, 'loader threw');
    return { outcome: 'failed', reason: "threw an error, which is in the service's log" };
  } finally {
    turn.release();
  }
}

/** The callers get the value whether or not the store takes it. */
async function keep(parts: LoaderParts, held: HeldLease, fetched: Content): Promise<Value> {
  const { value, contentType, contentEncoding } = fetched;
  const content = { value, contentType, contentEncoding };
  const { ttlMs, staleMs, staleIfErrorMs } = parts.config;
  try {
    const result = await parts.store.execute({
      op: 'cache.put',
      key: held.cacheKey,
      lease: held.lease,
      ...content,
      ttlMs,
      neverExpires: ttlMs === undefined,
      staleMs: Math.max(staleMs, staleIfErrorMs),
    });
    if (result.outcome === 'stored') {
      return { outcome: 'value', ...content, etag: result.etag, ttlMs: ttlMs ?? null };
    }
    if (result.outcome !== 'lease_lost') {
      parts.logger.warn({ outcome: result.outcome }, 'could not store a loaded value');
    }
  } catch (error) {
    parts.logger.error({ err: error }, 'could not store a loaded value');
  }
  await release(parts, held);
  return { outcome: 'value', ...content, etag: undefined, ttlMs: null };
}

/** Ends the lease. If that fails, the lease runs out by itself. */
async function release(
  { store, logger }: LoaderParts,
  { cacheKey: key, lease }: HeldLease,
  note?: string,
  notFoundMs?: number,
): Promise<void> {
  try {
    const { outcome } = await store.execute({ op: 'lease.release', key, lease, note, notFoundMs });
    if (outcome === 'done' || outcome === 'lease_lost') return;
    // The release may have lacked memory to keep a stale value or a "not found". Release again and
    // keep nothing, which needs none.
    await store.execute({ op: 'lease.release', key, lease, notFoundMs: 0 });
  } catch (error) {
    logger.error({ err: error }, 'could not release a lease');
  }
}
