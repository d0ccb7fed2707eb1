import type { Cache } from './cache.js';
import { hasCode, TallycacheError } from './errors.js';
import { backOffMs, sleep } from './timing.js';
import type { CallOptions, ExpiryOptions } from './types.js';

const FIRST_BACK_OFF_MS = 4;
const MAX_BACK_OFF_MS = 500;

export interface UpdateOptions extends CallOptions, ExpiryOptions {
  /** How often to try before rejecting with `contended`. The default is 30. */
  attempts?: number;
}

export type Updater<T> = (current: T | undefined) => T | Promise<T>;

export async function update<T>(
  cache: Cache,
  key: string,
  change: Updater<T>,
  { attempts = 30, ...options }: UpdateOptions,
): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    const entry = await cache.getEntry<T>(key, options);
    const value = await change(entry?.value);
    const condition = entry ? { ifMatch: entry.etag } : { ifAbsent: true };
    try {
      // A write whose reply was lost ends the loop: going round again could apply `change` twice.
      await cache.set(key, value, { ...options, ...condition });
      return value;
    } catch (error) {
      if (!hasCode(error, 'precondition_failed')) throw error;
    }
    if (!(attempt < attempts)) {
      const message = `Other writers changed the entry first, ${attempt} times; nothing was stored.`;
      throw new TallycacheError('contended', message);
    }
    await sleep(backOffMs(attempt, FIRST_BACK_OFF_MS, MAX_BACK_OFF_MS), options.signal);
  }
}
