/** Results as the interpreter gives them, and as idempotency records keep them: a flat list. */
import type { CacheEntry } from '../../spaces/cache/operations.js';
import type { Standing } from '../../spaces/limits/judge.js';
import type { Result } from '../key-spaces.js';
import type { Argument, Reply } from './link.js';

type Content = Pick<CacheEntry, 'value' | 'contentType' | 'contentEncoding' | 'etag'>;

const NONE = -1;

/** Reads fields in order. A number may come as its digits. */
export class Fields {
  private readonly fields: readonly Reply[];
  private at = 0;

  constructor(fields: readonly Reply[]) {
    this.fields = fields;
  }

  get isAtEnd(): boolean {
    return this.at >= this.fields.length;
  }

  text(): string {
    return (this.fields[this.at++] as Buffer | number).toString();
  }

  number(): number {
    return Number(this.text());
  }

  bigint(): bigint {
    return BigInt(this.text());
  }

  /** A duration or a time, or `null` for never. */
  time(): number | null {
    const ms = this.number();
    return ms === NONE ? null : ms;
  }

  content(): Content {
    return {
      value: this.fields[this.at++] as Buffer,
      contentType: this.text() || undefined,
      contentEncoding: this.text() || undefined,
      etag: this.text(),
    };
  }

  standings(): Standing[] {
    return Array.from({ length: this.number() }, () => {
      const [limit, used, remaining, resetMs, retryAfterMs] = this.text().split(' ').map(Number);
      return { limit, used, remaining, resetMs, retryAfterMs };
    });
  }

  result(): Result {
    const outcome = this.text();
    switch (outcome) {
      case 'counter':
      case 'out_of_bounds':
      case 'overflow':
        return { outcome, value: this.bigint(), ttlMs: this.time() };
      case 'unexpected':
        return { outcome: 'precondition_failed', value: this.bigint() };
      case 'entry':
        return { outcome, ttlMs: this.time(), ...this.content() };
      case 'stored':
        return { outcome, created: this.number() === 1, etag: this.text() };
      case 'limit':
        return { outcome, allowed: this.number() === 1, standings: this.standings() };
      case 'rate_limited':
        return { outcome, standings: this.standings() };
      case 'leased':
      case 'computing': {
        const [lease, ttlMs] = [this.text(), this.number()];
        const stale = this.isAtEnd ? undefined : { staleForMs: this.number(), ...this.content() };
        return { outcome, lease, ttlMs, stale };
      }
      default:
        return { outcome } as Result;
    }
  }

  results(): Result[] {
    const results: Result[] = [];
    while (!this.isAtEnd) results.push(this.result());
    return results as Result[];
  }
}

/** The reverse of `Fields.result`, for a result that an idempotency record can hold. */
export function fieldsOf(result: Result): Argument[] {
  switch (result.outcome) {
    case 'counter':
      return ['counter', String(result.value), String(result.ttlMs ?? NONE)];
    case 'entry': {
      const { ttlMs, value, contentType = '', contentEncoding = '', etag } = result;
      return ['entry', String(ttlMs ?? NONE), value, contentType, contentEncoding, etag];
    }
    case 'stored':
      return ['stored', result.created ? '1' : '0', result.etag];
    case 'limit': {
      const standings = result.standings.map(({ limit, used, remaining, resetMs, retryAfterMs }) =>
        [limit, used, remaining, resetMs, retryAfterMs].join(' '),
      );
      return ['limit', result.allowed ? '1' : '0', String(standings.length), ...standings];
    }
    default:
      return [result.outcome];
  }
}
