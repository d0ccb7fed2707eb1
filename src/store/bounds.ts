export const MAX_KEY_BYTES = 1024;

export const COUNTER_MIN = -(2n ** 63n);
export const COUNTER_MAX = 2n ** 63n - 1n;

/** For a stored Content-Type, and for a Content-Encoding; both are Latin-1, as headers are. */
export const MAX_CONTENT_HEADER_BYTES = 255;

/** The longest `ttl` or `stale`: a hundred years. Durations are whole milliseconds. */
export const MAX_DURATION_MS = 36_500 * 86_400_000;

export const MIN_MEMORY_BYTES = 4 * 2 ** 20;
/** Addresses in the heap are 31-bit word numbers. */
export const MAX_MEMORY_BYTES = 8 * 2 ** 30;
export const MAX_VALUE_BYTES = 512 * 2 ** 20;
export const MAX_WORKERS = 128;

export const MAX_TRANSACTION_OPS = 128;
/** Once the values that a batch has read pass this, its further gets are refused. */
export const MAX_REPLY_BYTES = 64 * 2 ** 20;

export const MAX_IDEMPOTENCY_KEY_BYTES = 255;
export const MAX_SESSION_BYTES = 64;
/** Lua writes numbers with 14 digits. */
export const MAX_SEQUENCE = 10 ** 13;
export const DEFAULT_IDEMPOTENCY_TTL_MS = 120_000;

/** How many limits one key can have in use. */
export const MAX_USAGES_PER_KEY = 64;
