/** The interpreter gives results as a flat list of fields, and retry records keep them so too. */
import type { Result } from '../key-spaces.js';
import { isFailure } from '../results.js';
import type { Argument, Reply } from './link.js';

/** A result's first field is its outcome. This reads and writes the others, which are a stored format. */
export interface OutcomeCodec<R> {
  /** Replaces the outcome in the first field, where another space has that outcome with other fields. */
  tag?: string;
  read(fields: Fields): Omit<R, 'outcome'>;
  /** Null if no idempotency record holds such a result, as none holds a refusal. */
  write: ((result: R) => Argument[]) | null;
}

/** For a result that is nothing but its outcome. */
export const NO_FIELDS = { read: () => ({}), write: () => [] };

/** By the first field of their results. */
export type OutcomeCodecs = ReadonlyMap<string, { outcome: string; codec: OutcomeCodec<Result> }>;

const NEVER = -1;

/** The reverse of `Fields.time`. */
export function timeField(ms: number | null): string {
  return String(ms ?? NEVER);
}

export function bytesField({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

/** Reads fields in order. A number may come as its digits. */
export class Fields {
  private readonly fields: readonly Reply[];
  private readonly codecs: OutcomeCodecs;
  private at = 0;

  constructor(fields: readonly Reply[], codecs: OutcomeCodecs) {
    this.codecs = codecs;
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
    return ms === NEVER ? null : ms;
  }

  bytes(): Buffer {
    return this.fields[this.at++] as Buffer;
  }

  result(): Result {
    const bare = { outcome: this.text() };
    const known = this.codecs.get(bare.outcome);
    if (known) return { outcome: known.outcome, ...known.codec.read(this) } as Result;
    if (isFailure(bare)) return bare;
    throw new Error(`no key space declares the outcome ${bare.outcome}`);
  }

  results(): Result[] {
    const results: Result[] = [];
    while (!this.isAtEnd) results.push(this.result());
    return results;
  }
}
