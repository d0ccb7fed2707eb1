/** Compute-if-absent over leases. */
import { entryOf, expiryOf } from '../cache.js';
import { ConnectionError, hasCode, invalid, ServiceError, TallycacheError } from '../errors.js';
import type { Answer } from '../http/exchange.js';
import { jsonOf } from '../http/replies.js';
import { sleep, unlessAborted } from '../http/timing.js';
import type { Transport } from '../http/transport.js';
import { keyPath, narrow } from '../http/wire.js';
import { optionsCheck } from '../options.js';
import { IS_REQUEST_SCOPED } from '../platform.js';
import type { CallOptions, ExpiryOptions } from '../types.js';
import { decode, encode } from '../values/values.js';
import { announceFailure, asComputation, isInsideComputation, onFailure } from './computations.js';

/** A longer wait is made of several requests, since proxies cut off one that stays silent. */
const MAX_WAIT_PER_REQUEST_MS = 25_000;
/** So that the lease outlives one extension that fails. */
const EXTENSIONS_PER_HOLD = 3;
const DEFAULT_WAIT_MS = 300_000;
const RELEASE_TIMEOUT_MS = 1000;

export interface ComputeOptions extends CallOptions, ExpiryOptions {
  /** How long the key stays blocked if this process dies while computing. The default is 30,000. */
  holdMs?: number;
  /** How long to wait for another caller's result. The default is 300,000. */
  waitMs?: number;
  /** If a computation in this process fails while the call waits, it rejects with that failure. */
  shareErrors?: boolean;
  /** Called if a computed value could not be stored. The caller gets the value all the same. */
  onStoreError?: (error: ServiceError | ConnectionError) => void;
}

export type Compute<T> = (context: { signal: AbortSignal }) => T | Promise<T>;

export const checkComputeOptions = optionsCheck(
  'ttl',
  'expiresAt',
  'stale',
  'holdMs',
  'waitMs',
  'shareErrors',
  'onStoreError',
  'name',
  'key',
);

export async function getOrCompute<T>(
  transport: Transport,
  key: string,
  compute: Compute<T>,
  options: ComputeOptions,
): Promise<T> {
  checkComputeOptions(options);
  const { shareErrors, signal = new AbortController().signal } = options;
  if (typeof (shareErrors ?? false) !== 'boolean') throw invalid('shareErrors', 'true or false');
  const holdMs = narrow(options.holdMs ?? 30_000);
  const expiry = expiryOf(options);
  const path = keyPath('leases', key);
  const name = transport.url + path;
  const wouldWaitForItself = narrow(options.waitMs) !== 0 && isInsideComputation(name);
  const answer = await (wouldWaitForItself
    ? valueAtOnce(transport, path, holdMs, options)
    : shareErrors
      ? valueOrLeaseOrFailure(transport, path, holdMs, options)
      : valueOrLease(transport, path, holdMs, options));
  if (answer.status === 200) return entryOf<T>(answer).value;

  const { lease } = jsonOf<{ lease: string }>(answer);
  const finished = new AbortController();
  void keepExtending(transport, { path, lease, holdMs }, finished.signal);
  let isComputed = false;
  let isStored = false;
  try {
    const value = await unlessAborted(
      () => asComputation(name, transport.platform, () => compute({ signal })),
      signal,
    );
    if (value === undefined) return value;
    const content = encode(value);
    isComputed = true;
    const put = {
      method: 'PUT',
      path: keyPath('cache', key),
      query: { ...expiry, lease },
      headers: { 'content-type': content.contentType },
      body: content.body,
      // Storing ends the lease, so a repeat cannot overwrite anything.
      safety: 'keyed',
    } as const;
    try {
      await transport.send(put, options);
      isStored = true;
    } catch (error) {
      // A bad `ttl` is a mistake in the program, which would otherwise never cache anything.
      const isServiceFailure = error instanceof ServiceError && error.status !== 400;
      if (!(isServiceFailure || error instanceof ConnectionError)) throw error;
      options.onStoreError?.(error);
    }
    // Gives the value as other callers will read it from the cache. For example, a Date becomes a
    // string.
    return decode(content) as T;
  } catch (error) {
    // An abort is not a failure of the computation, so the other waiters are not told of it.
    if (!isComputed && !signal.aborted) announceFailure(name, error);
    throw error;
  } finally {
    finished.abort();
    if (!isStored) await release(transport, path, lease);
  }
}

/** This only spares the waiters some time: a lease that is left runs out by itself. */
async function release(transport: Transport, path: string, lease: string): Promise<void> {
  const call = { method: 'DELETE', path, query: { lease } } as const;
  await transport.send(call, { timeoutMs: RELEASE_TIMEOUT_MS }).catch(() => {});
}

/** Rejects with the failure of a computation of this key that ends in this process meanwhile. */
async function valueOrLeaseOrFailure(
  transport: Transport,
  path: string,
  holdMs: number,
  options: ComputeOptions,
): Promise<Answer> {
  let failure: { error: unknown } | undefined;
  let interrupt: ((error: unknown) => void) | undefined;
  const stopListening = onFailure(transport.url + path, (error) => {
    failure ??= { error };
    interrupt?.(error);
  });
  // The request is not cut off at a failure, or a lease that it has just won would block the key.
  const ask = async (waitMs: number | undefined): Promise<Answer> => {
    const answer = await valueOrLease(
      transport,
      path,
      holdMs,
      { ...options, waitMs },
      () => !failure,
    );
    if (answer.status === 200 || !failure) return answer;
    await release(transport, path, jsonOf<{ lease: string }>(answer).lease);
    throw failure.error;
  };
  try {
    // First without a wait, since a stale value is better than another caller's failure.
    return await ask(0);
  } catch (error) {
    if (!hasCode(error, 'still_computing')) throw error;
    if (failure) throw failure.error;
    return await new Promise((resolve, reject) => {
      // In an edge runtime one request may not wake another. There `ask` throws once it wins the
      // lease.
      if (!IS_REQUEST_SCOPED) interrupt = reject;
      ask(options.waitMs).then(resolve, reject);
    });
  } finally {
    stopListening();
  }
}

async function valueOrLease(
  transport: Transport,
  path: string,
  holdMs: number,
  options: ComputeOptions,
  isWanted = (): boolean => true,
): Promise<Answer> {
  const deadlineMs = Date.now() + narrow(options.waitMs ?? DEFAULT_WAIT_MS);
  for (;;) {
    const waitMs = Math.max(0, Math.min(deadlineMs - Date.now(), MAX_WAIT_PER_REQUEST_MS));
    const query = { hold: `${holdMs}ms`, wait: `${waitMs}ms` };
    try {
      const call = { method: 'POST', path, query, waitMs, safety: 'read' } as const;
      return await transport.send(call, options);
    } catch (error) {
      if (!hasCode(error, 'still_computing') || Date.now() >= deadlineMs || !isWanted())
        throw error;
    }
  }
}

/** For a call inside its own key's computation. A stale value will do, but a wait would not end. */
function valueAtOnce(
  transport: Transport,
  path: string,
  holdMs: number,
  options: ComputeOptions,
): Promise<Answer> {
  return valueOrLease(transport, path, holdMs, { ...options, waitMs: 0 }).catch(
    (error: unknown) => {
      if (!hasCode(error, 'still_computing')) throw error;
      const message =
        'The computation of this key asks for the key itself, and would wait for ever.';
      throw new TallycacheError('recursive_computation', message);
    },
  );
}

async function keepExtending(
  transport: Transport,
  { path, lease, holdMs }: { path: string; lease: string; holdMs: number },
  signal: AbortSignal,
): Promise<void> {
  const intervalMs = holdMs / EXTENSIONS_PER_HOLD;
  const query = { lease, hold: `${holdMs}ms` };
  while (!signal.aborted) {
    try {
      await sleep(intervalMs, signal);
      const call = { method: 'PATCH', path, query, safety: 'read' } as const;
      await transport.send(call, { signal, timeoutMs: intervalMs });
    } catch (error) {
      if (hasCode(error, 'lease_lost')) return;
    }
  }
}
