/**
 * A session carries one request at a time, each with a higher number, and the service remembers only
 * the latest. Sessions are used again, so there are no more of them than requests were ever in flight.
 */
import { hasCode } from '../errors.js';
import { toBase64 } from './wire.js';

/** The most that the service takes. */
const MAX_SEQUENCE = 10 ** 13;
const MAX_IDLE_SESSIONS = 1024;

/** All clients share these, so even a program that makes a client for each call needs few. */
const idle: Session[] = [];
const nonce = new Uint32Array(1);

export function webNonce(): number {
  return crypto.getRandomValues(nonce)[0];
}

export class Session {
  static take(): Session {
    return idle.pop() ?? new Session();
  }

  private id: string | undefined;
  private sequence = 0;

  /** The query of a new request. From the moment that one runs, no earlier one can. */
  next(drawNonce = webNonce): string {
    this.id ??= randomName();
    // Copies of a process, as from a VM snapshot, have the same name and number, and one's request
    // would pass for a repeat of another's. The nonce tells them apart. It is drawn for each
    // request, since random numbers that were drawn ahead would be copied too.
    return `session=${this.id}&sequence=${++this.sequence}&nonce=${drawNonce()}`;
  }

  release(): void {
    if (this.sequence < MAX_SEQUENCE / 2 && idle.length < MAX_IDLE_SESSIONS) idle.push(this);
  }

  /** If a copy of this process has the session, it has the idle ones too. All get new names. */
  noteFailure(error: unknown): void {
    if (!isSessionConflict(error)) return;
    this.id = undefined;
    idle.length = 0;
  }
}

/** Another request has taken this number of the session, or a higher one. */
export function isSessionConflict(error: unknown): boolean {
  return hasCode(error, 'stale_sequence') || hasCode(error, 'idempotency_mismatch');
}

/** `randomUUID` is missing from pages that are served over plain HTTP. */
export function randomName(): string {
  return toBase64(crypto.getRandomValues(new Uint8Array(15)))
    .replaceAll('+', '-')
    .replaceAll('/', '_');
}
