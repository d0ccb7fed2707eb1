/** Reading the service's replies: exact numbers, and problems. */
import { ConnectionError, type Problem, ServiceError } from '../errors.js';
import type { Answer } from './exchange.js';

/** Inside a JSON string every quote is escaped, so these match only real fields. */
const INT64_FIELD = /([{,]\s*"(?:value|sum|held|by)"\s*:\s*)(-?\d+)/g;
/** V8 finds the digits several times faster if they are written out, and not as `\d{16}`. */
const LONG_NUMBER = new RegExp('\\d'.repeat(16));

const decoder = new TextDecoder();

export function isSuccess({ status }: Answer): boolean {
  return status >= 200 && status < 300;
}

/** The service had this request on record, and gave the recorded result. */
export function wasReplayed({ headers }: Answer): boolean {
  return headers.get('idempotent-replayed') !== null;
}

/** Parses a reply. A number in a field named `value` or `sum` becomes a bigint, as do a counter's holds. */
export function jsonOf<T>(answer: Answer): T {
  try {
    return parseExact(answer.text ?? decoder.decode(answer.bytes)) as T;
  } catch {
    throw unexpected(answer);
  }
}

/** Replies are an object, perhaps with lists of objects. */
function parseExact(json: string): unknown {
  // Node 20 shows a reviver no digits, so long numbers are wrapped as text beforehand.
  const text = LONG_NUMBER.test(json) ? json.replace(INT64_FIELD, wrapIfInexact) : json;
  const reply = JSON.parse(text) as Record<string, unknown>;
  for (const name in reply) {
    const list = reply[name];
    if (Array.isArray(list) && typeof list[0] === 'object') list.forEach(makeExact);
  }
  makeExact(reply);
  return reply;
}

function wrapIfInexact(field: string, name: string, digits: string): string {
  return Number.isSafeInteger(Number(digits)) ? field : `${name}["${digits}"]`;
}

interface Amounts {
  value?: unknown;
  sum?: unknown;
  held?: unknown;
  holds?: { by: unknown }[];
}

function makeExact(fields: Amounts): void {
  if (isInteger(fields.value)) fields.value = BigInt(unwrap(fields.value));
  if (isInteger(fields.sum)) fields.sum = BigInt(unwrap(fields.sum));
  if (!isInteger(fields.held)) return;
  // Only a counter has a value. The amounts of a limit are numbers.
  fields.held = (fields.value === undefined ? Number : BigInt)(unwrap(fields.held));
  for (const hold of fields.holds ?? [])
    if (isInteger(hold.by)) serialisable(hold).by = BigInt(unwrap(hold.by));
}

function isInteger(field: unknown): field is number | [string] {
  return typeof field === 'number' || Array.isArray(field);
}

function unwrap(field: number | [string]): number | string {
  return typeof field === 'number' ? field : field[0];
}

/** Lets `JSON.stringify` write a result with bigints. It stays a plain object, equal to its fields. */
export function serialisable<T extends object>(result: T): T {
  return Object.defineProperty(result, 'toJSON', TO_JSON);
}

const TO_JSON: PropertyDescriptor = {
  configurable: true,
  writable: true,
  value(this: object): object {
    return Object.fromEntries(
      Object.entries(this).map(([name, field]) => [name, jsonFieldOf(field)]),
    );
  },
};

/** A number where that is exact, and otherwise the digits as text, which the service takes too. */
function jsonFieldOf(field: unknown): unknown {
  if (typeof field !== 'bigint') return field;
  return Number.isSafeInteger(Number(field)) ? Number(field) : String(field);
}

export function isProblem({ headers }: Answer): boolean {
  return headers.get('content-type')?.includes('problem+json') ?? false;
}

/** `undefined` if the reply is not the service's. */
export function problemOf(answer: Answer): Problem | undefined {
  if (!isProblem(answer)) return undefined;
  try {
    const problem = jsonOf<Problem>(answer);
    return typeof problem.code === 'string' ? problem : undefined;
  } catch {
    return undefined;
  }
}

/** For a reply that is no success. */
export function errorOf(
  answer: Answer,
  problem = problemOf(answer),
): ServiceError | ConnectionError {
  if (problem === undefined) return unexpected(answer);
  const seconds = answer.headers.get('retry-after') ?? '';
  return new ServiceError(
    serialisable(problem),
    /^\d+$/.test(seconds) ? 1000 * Number(seconds) : undefined,
  );
}

/** For an op of a batch. It has no headers, so this works out the Retry-After that it would get alone. */
export function errorOfResult(problem: Problem): ServiceError {
  const { code, status, ttlMs } = problem;
  const waitMs = status === 503 ? 1000 : code === 'out_of_bounds' ? ttlMs : undefined;
  return new ServiceError(
    serialisable(problem),
    waitMs ? 1000 * Math.ceil(waitMs / 1000) : undefined,
  );
}

export function unexpected({ status }: Answer): ConnectionError {
  const message =
    status === 413
      ? 'A proxy refused the request as too large (status 413); raise its limit on bodies.'
      : `The reply (status ${status}) is not from tallycache; check the URL and any proxy.`;
  return new ConnectionError('unexpected_reply', message);
}
