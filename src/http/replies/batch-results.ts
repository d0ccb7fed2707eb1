import { MAX_REPLY_BYTES } from '../../store/bounds.js';
import { type Operation, type Result, valueBytesOf } from '../../store/key-spaces.js';
import { OpKind } from '../input/batch-ops.js';
import type { BodyReservation } from '../overload/body-reservation.js';
import { problemFields } from './problem.js';
import { JSON_HEADERS, jsonMembers, type Reply } from './reply.js';

const RESULTS_PER_SLICE = 512;
const LENGTH_PER_SLICE = 2 ** 20;

/** Gathers the reply to a batch, within its bound. */
export class BatchResults {
  /** The results whose bytes are counted, and those after them. Counting costs a copy. */
  private counted = '';
  private countedBytes = 0;
  private rest = '';
  private count = 0;
  private sliceStart = 0;
  /** A value past `MAX_REPLY_BYTES` could, once escaped, outgrow the longest string that V8 can hold. */
  private readonly maxValueBytes: number;
  private readonly reservation: BodyReservation;
  /** Of the request's body and the values so far. */
  private heldBytes: number;

  constructor(reservation: BodyReservation, maxValueBytes = MAX_REPLY_BYTES) {
    this.maxValueBytes = maxValueBytes;
    this.reservation = reservation;
    this.heldBytes = reservation.bytes;
  }

  /** Reserves memory for results that must not be refused one by one. */
  forceReserve(results: readonly Result[]): void {
    this.reservation.forceGrowTo(
      results.reduce((sum, result) => sum + valueBytesOf(result), this.heldBytes),
    );
  }

  add(kind: OpKind, operation: Operation, result: Result, replayed = false): void {
    const value = kind.readsValue && 'value' in result ? result.value : undefined;
    const hasValue = value instanceof Uint8Array;
    const isTooLarge = hasValue && (this.isFull() || value.length > this.maxValueBytes);
    if (hasValue && !isTooLarge) {
      if (!this.reservation.growTo(this.heldBytes + value.length)) {
        this.append(jsonMembers(problemFields(this.reservation.refusal().problem)));
        return;
      }
      this.heldBytes += value.length;
    }
    const members = kind.membersOf(isTooLarge ? { outcome: 'reply_too_large' } : result, operation);
    this.append(replayed ? `${members},"replayed":true` : members);
  }

  roomBytes(): number {
    this.countedBytes += Buffer.byteLength(this.rest);
    this.counted += this.rest;
    this.rest = '';
    return MAX_REPLY_BYTES - this.countedBytes;
  }

  private isFull(): boolean {
    // A UTF-16 unit takes at most three bytes.
    return this.countedBytes + 3 * this.rest.length > MAX_REPLY_BYTES && this.roomBytes() < 0;
  }

  /** True whenever enough work has been done that other requests should have a turn. */
  endsSlice(): boolean {
    const length = this.counted.length + this.rest.length;
    const isLong = length - this.sliceStart > LENGTH_PER_SLICE;
    if (!isLong && this.count % RESULTS_PER_SLICE !== 0) return false;
    this.sliceStart = length;
    return true;
  }

  reply(): Reply {
    const body = `{"results":[${this.counted}${this.rest}${this.count > 0 ? '}' : ''}]}`;
    return { status: 200, headers: JSON_HEADERS, body };
  }

  /** Each piece of a string costs time when it is sent, so one piece ends a result and starts the next. */
  private append(members: string): void {
    this.rest += (this.count++ === 0 ? '{' : '},{') + members;
  }
}
