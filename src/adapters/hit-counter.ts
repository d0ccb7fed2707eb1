import type { Client, LimitResult, LimitRule, TallycacheError } from '../client/index.js';
import { storedKey } from './keys.js';

/** Every request waits for its limit, so the client's ten seconds would hang the application. */
const DEFAULT_TIMEOUT_MS = 1000;
const MAX_LIMIT = 999_999_999_999_999;
const MAX_WINDOW_MS = 36_500 * 86_400_000;

export interface StoreOptions {
  client: Client;
  /** The start of each key. Processes with the same prefix share their counts. */
  prefix?: string;
  /** How long a request may wait for the service. The default is 1,000, or the client's if less. */
  timeoutMs?: number;
}

export function checkClient(client: Client): void {
  if (client?.limits === undefined) throw new TypeError('"client" must come from createClient.');
}

/** Counts hits in fixed windows. The library judges them, so a hit past the limit is counted too. */
export class HitCounter {
  readonly prefix: string;
  protected readonly client: Client;
  protected readonly timeoutMs: number;

  constructor({ client, timeoutMs }: StoreOptions, prefix: string) {
    checkClient(client);
    this.prefix = prefix;
    this.client = client;
    this.timeoutMs = timeoutMs ?? Math.min(DEFAULT_TIMEOUT_MS, client.limits.timeoutMs);
  }

  /** `limit` only shows in listings. */
  add(key: string, hits: number, windowMs: number, limit: unknown): Promise<LimitResult> {
    const charge = { cost: hits, force: true, timeoutMs: this.timeoutMs };
    return this.client.limits.take(this.keyOf(key), Object.assign(charge, ruleOf(windowMs, limit)));
  }

  read(key: string, windowMs: number): Promise<LimitResult> {
    return this.client.limits.peek(this.keyOf(key), {
      ...ruleOf(windowMs),
      timeoutMs: this.timeoutMs,
    });
  }

  /** Opens a new window that has so many hits already. */
  async restart(key: string, hits: number, windowMs: number, limit: unknown): Promise<LimitResult> {
    const target = { key: this.keyOf(key), ...ruleOf(windowMs, limit) };
    const [, taken] = await this.client.batch(
      [
        { op: 'limit.reset', ...target },
        { op: 'limit.take', ...target, cost: hits, force: true },
      ],
      { atomic: true, timeoutMs: this.timeoutMs, outageMs: 0 },
    );
    // An atomic batch rejects unless every op succeeded.
    return taken as LimitResult;
  }

  reset(key: string, windowMs: number): Promise<void> {
    return this.client.limits.reset(this.keyOf(key), {
      ...ruleOf(windowMs),
      timeoutMs: this.timeoutMs,
    });
  }

  async resetAll(): Promise<void> {
    await this.client.limits.clear({ prefix: this.prefix });
  }

  /** A program's own key function may give a number, or nothing. */
  protected keyOf(key: unknown): string {
    return storedKey(this.prefix, String(key));
  }
}

/**
 * For windows whose length may differ from hit to hit. The service counts each length apart, so the
 * first hit notes its length in the cache, for as long as the window lasts, and the others use that.
 */
export class VaryingHitCounter extends HitCounter {
  override async add(
    key: string,
    hits: number,
    windowMs: number,
    limit: unknown,
  ): Promise<LimitResult> {
    const lengthMs =
      (await this.notedLength(key)) ?? (hits > 0 ? await this.open(key, windowMs) : windowMs);
    return super.add(key, hits, lengthMs, limit);
  }

  override async read(key: string, windowMs: number): Promise<LimitResult> {
    return super.read(key, (await this.notedLength(key)) ?? windowMs);
  }

  /** Keeps the window's length, so that a hit which is under way still finds the count. */
  override async restart(
    key: string,
    hits: number,
    windowMs: number,
    limit: unknown,
  ): Promise<LimitResult> {
    const lengthMs = (await this.notedLength(key)) ?? windowMs;
    await this.note(key, lengthMs, false);
    return super.restart(key, hits, lengthMs, limit);
  }

  /** Notes the length of a new window. If another hit noted one first, it gives that length. */
  private async open(key: string, windowMs: number): Promise<number> {
    try {
      await this.note(key, windowMs, true);
      return windowMs;
    } catch (error) {
      if ((error as TallycacheError).code !== 'precondition_failed') throw error;
      return (await this.notedLength(key)) ?? windowMs;
    }
  }

  private async notedLength(key: string): Promise<number | undefined> {
    const noted = this.client.cache.get<number>(this.keyOf(key), { timeoutMs: this.timeoutMs });
    // A cache read gets the time-out anew for each attempt, but a peek gets it only once. The peek
    // travels in the same request, and is there only to end the wait after one time-out.
    const [lengthMs] = await Promise.all([noted, super.read(key, 1)]);
    return lengthMs;
  }

  private async note(key: string, windowMs: number, ifAbsent: boolean): Promise<void> {
    const lengthMs = wholeWindowMs(windowMs);
    const options = {
      ttl: `${lengthMs}ms`,
      ifAbsent,
      timeoutMs: this.timeoutMs,
      outageMs: 0,
    } as const;
    await this.client.cache.set(this.keyOf(key), lengthMs, options);
  }
}

function wholeWindowMs(windowMs: number): number {
  return Math.min(Math.max(1, Math.ceil(windowMs)), MAX_WINDOW_MS);
}

function ruleOf(windowMs: number, limit?: unknown): LimitRule {
  const isKnown = typeof limit === 'number' && limit >= 1 && limit <= MAX_LIMIT;
  const per = `${wholeWindowMs(windowMs)}ms` as const;
  return { limit: isKnown ? Math.floor(limit) : MAX_LIMIT, per, window: 'fixed' };
}
