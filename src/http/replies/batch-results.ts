import type { CacheEntry } from '../../spaces/cache/operations.js';
import { limitMembers } from '../../spaces/limits/http/replies.js';
import { MAX_REPLY_BYTES } from '../../store/bounds.js';
import type { Operation, Result } from '../../store/key-spaces.js';
import { digitsOf } from '../../text/digits.js';
import type { BodyReservation } from '../overload/body-reservation.js';
import { DEFAULT_CONTENT_TYPE, type FailedResult, problemOf, statusOf } from './outcomes.js';
import { problemFields } from './problem.js';
import { JSON_HEADERS, jsonMembers, type Reply } from './reply.js';
import { isUtf8 } from 'node:buffer';

const ABSENT_JSON = `{${jsonMembers(problemFields(problemOf({ outcome: 'absent' })))}`;

const RESULTS_PER_SLICE = 512;
const BYTES_PER_SLICE = 2 ** 20;

/** Gathers the reply to a batch, within its bound. */
export class BatchResults {
  private json = '';
  private count = 0;
  private bytes = 0;
  private sliceStartBytes = 0;
  /** Escaped, a value past the default could outgrow the longest string that the runtime can hold. */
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
    const entries = results.filter((result) => result.outcome === 'entry');
    this.reservation.forceGrowTo(
      entries.reduce((sum, { value }) => sum + value.length, this.heldBytes),
    );
  }

  add(operation: Operation, result: Result, replayed = false): void {
    const isEntry = result.outcome === 'entry';
    const isTooLarge = isEntry && (this.isFull() || result.value.length > this.maxValueBytes);
    if (isEntry && !isTooLarge) {
      if (!this.reservation.growTo(this.heldBytes + result.value.length)) {
        this.append(`{${jsonMembers(problemFields(this.reservation.refusal().problem))}}`);
        return;
      }
      this.heldBytes += result.value.length;
    }
    const json = resultJson(
      operation,
      isTooLarge ? { outcome: 'reply_too_large' } : result,
      replayed,
    );
    this.bytes += isEntry ? Buffer.byteLength(json) : json.length;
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

/** The commonest results are spelled out, which saves two objects and a walk over their fields. */
function resultJson(operation: Operation, result: Result, replayed: boolean): string {
  const end = replayed ? ',"replayed":true}' : '}';
  switch (result.outcome) {
    case 'counter': {
      const ttl = result.ttlMs === null ? ',"ttlMs":null' : `,"ttlMs":${result.ttlMs}`;
      return `{"status":200,"value":${digitsOf(result.value)}${ttl}${end}`;
    }
    case 'entry':
      return entryJson(result) + end;
    case 'limit':
      return `{"status":200,${limitMembers(result)}${end}`;
    case 'stored':
      return `{"status":${statusOf(result)},"etag":${JSON.stringify(result.etag)}${end}`;
    case 'done':
      return `{"status":${statusOf(result)}${end}`;
    case 'absent':
      return ABSENT_JSON + end;
    default:
      return `{${jsonMembers(problemFields(problemOf(result as FailedResult, operation)))}${end}`;
  }
}

let lastTypeField = { contentType: '', json: '' };

function entryJson({
  value,
  contentType = DEFAULT_CONTENT_TYPE,
  contentEncoding,
  etag,
  ttlMs,
}: CacheEntry): string {
  if (contentType !== lastTypeField.contentType) {
    lastTypeField = { contentType, json: `,"contentType":${JSON.stringify(contentType)}` };
  }
  const valueField = isUtf8(value)
    ? `"value":${JSON.stringify(value.toString())}`
    : `"valueBase64":"${value.toString('base64')}"`;
  const encodingField =
    contentEncoding === undefined ? '' : `,"contentEncoding":${JSON.stringify(contentEncoding)}`;
  return `{"status":200,${valueField}${lastTypeField.json}${encodingField},"etag":${JSON.stringify(etag)},"ttlMs":${ttlMs}`;
}
