import { MAX_REPLY_BYTES } from '../../store/bounds.js';
import { type Operation, type Result, valueBytesOf } from '../../store/key-spaces.js';
import { OpKind } from '../input/batch-ops.js';
import type { BodyReservation } from '../overload/body-reservation.js';
import { problemFields } from './problem.js';
import { JSON_HEADERS, jsonMembers, type Reply } from './reply.js';

const RESULTS_PER_SLICE = 512;
const BYTES_PER_SLICE = 2 ** 20;

/** Gathers the reply to a batch, within its bound. */
export class BatchResults {
  private json = '';
  private count = 0;
  private bytes = 0;
  private sliceStartBytes = 0;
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
        this.append(`{${jsonMembers(problemFields(this.reservation.refusal().problem))}}`);
        return;
      }
      this.heldBytes += value.length;
    }
    const members = kind.membersOf(isTooLarge ? { outcome: 'reply_too_large' } : result, operation);
    const json = `{${members}${replayed ? ',"replayed":true}' : '}'}`;
    this.bytes += hasValue ? Buffer.byteLength(json) : json.length;
    this.append(json);
  }

  roomBytes(): number {
    return MAX_REPLY_BYTES - this.bytes;
  }

  private isFull(): boolean {
    return this.bytes > MAX_REPLY_BYTES;
  }

  /** True whenever enough work has been done that other requests should have a turn. */
  endsSlice(): boolean {
    const isLong = this.bytes - this.sliceStartBytes > BYTES_PER_SLICE;
    if (!isLong && this.count % RESULTS_PER_SLICE !== 0) return false;
    this.sliceStartBytes = this.bytes;
    return true;
  }

  reply(): Reply {
    return { status: 200, headers: JSON_HEADERS, body: `{"results":[${this.json}]}` };
  }

  private append(json: string): void {
    this.json += this.count++ === 0 ? json : `,${json}`;
  }
}
