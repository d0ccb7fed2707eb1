/** A call on one key, which can travel by itself or as an op of a batch. */
import type { Answer } from '../http/exchange.js';
import type { Safety } from '../http/retry.js';
import type { Call } from '../http/transport.js';

/** One of the `results` of a batch. */
export interface WireResult {
  status: number;
  code?: string;
  value?: unknown;
  valueBase64?: string;
  ttlMs?: number | null;
  etag?: string;
  contentType?: string;
  contentEncoding?: string;
  replayed?: true;
}

/** The result does not hold what the call would get by itself. */
export const SEND_ALONE = Symbol('send alone');

export interface Reader<T> {
  ofAnswer(answer: Answer): T;
  ofResult(result: WireResult): T | typeof SEND_ALONE;
  /** Without it, an absent key is an error. */
  ofAbsence?(): T;
  /** Without it, a refusal by a limit is an error. */
  ofRateLimit?(problem: object): T;
}

export interface Operation<T> {
  safety: Safety;
  /** As for a `Call`. */
  isCounting?: boolean;
  /** The op as JSON, or `undefined` if it has to go alone. */
  json: string | undefined;
  alone(): Call;
  reader: Reader<T>;
}
