/** `tallycache/fastify-rate-limit`: a `store` for @fastify/rate-limit. */
import type { LimitResult } from '../client/index.js';
import { checkClient, HitCounter, type StoreOptions, VaryingHitCounter } from './hit-counter.js';
import { type Limiter, LimiterNames, type LimiterSettings } from './limiter-names.js';

export type { StoreOptions };

type Callback = (error: Error | null, result?: { current: number; ttl: number }) => void;

export interface FastifyStore {
  incr(key: string, callback: Callback, timeWindow: number, max: number): void;
  read(key: string, callback: Callback, timeWindow: number): void;
  decr(key: string, callback: Callback, timeWindow: number, max: number): void;
  child(settings: object): FastifyStore;
}

/** Those of the plugin's settings that concern a store. */
interface Settings extends LimiterSettings {
  continueExceeding?: boolean;
  exponentialBackoff?: boolean;
}

export function tallycacheStore(options: StoreOptions): new (settings: object) => FastifyStore {
  const { prefix = 'fastify-rate-limit:' } = options;
  checkClient(options.client);

  return class Store implements FastifyStore {
    readonly #names: LimiterNames;
    readonly #limiter: Limiter;
    readonly #continuesExceeding: boolean;
    #namedCounter: HitCounter | undefined;

    constructor(settings: Settings, plugin?: Store) {
      if (settings.exponentialBackoff) {
        throw new TypeError('The tallycache store has no "exponentialBackoff"; leave it out.');
      }
      this.#names = plugin ? plugin.#names : LimiterNames.of(options.client, prefix);
      this.#limiter = this.#names.add(settings, plugin && plugin.#limiter);
      this.#continuesExceeding = settings.continueExceeding ?? false;
    }

    incr(key: string, callback: Callback, timeWindow: number, max: number): void {
      answer(callback, this.#hit(key, timeWindow, max));
    }

    read(key: string, callback: Callback, timeWindow: number): void {
      answer(callback, this.#counter.read(key, timeWindow));
    }

    decr(key: string, callback: Callback, timeWindow: number, max: number): void {
      answer(callback, this.#counter.add(key, -1, timeWindow, max));
    }

    child(settings: Settings): FastifyStore {
      return new Store(settings, this);
    }

    /** Its name is known only once the application has made all of its limiters. */
    get #counter(): HitCounter {
      const Counter =
        typeof this.#limiter.timeWindow === 'function' ? VaryingHitCounter : HitCounter;
      return (this.#namedCounter ??= new Counter(
        options,
        prefix + this.#names.nameOf(this.#limiter),
      ));
    }

    async #hit(key: string, timeWindow: number, max: number): Promise<LimitResult> {
      const result = await this.#counter.add(key, 1, timeWindow, max);
      if (!this.#continuesExceeding || result.used <= max) return result;
      return this.#counter.restart(key, result.used, timeWindow, max);
    }
  };
}

function answer(callback: Callback, result: Promise<LimitResult>): void {
  result.then(({ used, resetMs }) => callback(null, { current: used, ttl: resetMs }), callback);
}
