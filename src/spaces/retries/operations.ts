/**
 * Retry records: what the store remembers of a request that has an idempotency key or a session, so
 * that a repeat changes nothing. They are written with the request's own operations, and have none.
 */
import type { Declaration } from '../../store/key-spaces.js';

/** `record.ts` and `sessions.ts` give the text its meaning. */
export interface SavedIdempotencyRecord {
  kind: 'idempotency';
  key: string;
  text: string;
  expiresAtMs: number;
}

declare module '../../store/key-spaces.js' {
  interface SpaceTypes {
    idempotency: {
      operation: never;
      results: Record<never, never>;
      listed: never;
      saved: SavedIdempotencyRecord;
      noun: never;
    };
  }
}

export const declaration: Declaration<'idempotency'> = {
  kind: 'idempotency',
  keys: null,
  operations: {},
  outcomes: {},
  waitMs: () => 0,
};
