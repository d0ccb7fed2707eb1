import type { WireResult } from './batching/operation.js';
import { expiryOf, type PutOptions } from './cache.js';
import type { Step } from './counters.js';
import type { Problem } from './errors.js';
import { serialisable } from './http/replies.js';
import type { Safety } from './http/retry.js';
import type { KeptSession, Transport } from './http/transport.js';
import { digits, duration, idempotencyHeaders } from './http/wire.js';
import { type ConfiguredLimits, type LimitCharge, limitQuery, type LimitResult } from './limits.js';
import { type LimitTerms, planFields, type PlanSettings } from './limits.js';
import { optionsCheck } from './options.js';
import type { Holding, Integer, OnceOptions, Time, Ttl } from './types.js';
import { bodyOf, bytesOf, decode, encode, valueFields } from './values/values.js';

export type BatchOp<Whole extends Integer = number> = { key: string } & (
  | ({ op: 'counter.increment'; idempotencyKey?: string } & Step & Holding)
  | { op: 'counter.set'; value: Integer; ttl?: Ttl | 'keep'; expiresAt?: Time; expect?: Integer }
  | { op: 'counter.get' | 'counter.delete' | 'cache.get' }
  | ({ op: 'cache.put'; value: unknown } & PutOptions)
  | { op: 'cache.delete'; ifMatch?: string }
  | ({ op: 'limit.take'; idempotencyKey?: string } & LimitCharge<Whole> & Holding)
  | ({ op: 'limit.peek' } & LimitCharge<Whole>)
  | ({ op: 'limit.reset' } & Partial<LimitTerms<Whole>>)
  | ({ op: 'limit.configure' } & PlanSettings<Whole>)
);

type Success<Name> = Name extends `counter.${string}`
  ? { value: bigint; ttlMs: number | null; held?: bigint; holdId?: string; replayed?: true }
  : Name extends 'cache.get'
    ? { value: unknown; contentType: string; etag: string; ttlMs: number | null }
    : Name extends 'cache.put'
      ? { etag: string }
      : Name extends 'limit.take' | 'limit.peek'
        ? Omit<LimitResult, 'error'>
        : Name extends 'limit.configure'
          ? ConfiguredLimits
          : unknown;

export type BatchResult<Op extends BatchOp<Integer> = BatchOp<Integer>> =
  ({ ok: true; status: number } & Success<Op['op']>) | ({ ok: false } & Problem);

export type BatchResults<Ops extends readonly BatchOp<Integer>[]> = {
  -readonly [Index in keyof Ops]: BatchResult<Ops[Index]>;
};

export interface BatchOptions extends OnceOptions {
  /** All ops take effect at one instant, or the call rejects with `aborted`. */
  atomic?: boolean;
}

const checkOptions = optionsCheck('atomic', 'idempotencyKey');

export async function batch(
  transport: Transport,
  ops: readonly BatchOp<Integer>[],
  options: BatchOptions,
  kept?: KeptSession,
): Promise<unknown[]> {
  checkOptions(options);
  const { atomic, idempotencyKey } = options;
  const isKeyed = idempotencyKey !== undefined && idempotencyKey !== false;
  const headers = {
    ...(isKeyed && idempotencyHeaders(idempotencyKey)),
    'content-type': 'application/json',
  };
  const body = JSON.stringify({ atomic, ops: ops.map(toWire) });
  const safety = safetyOf(ops, options);
  const isCounting = atomic || ops.some((op) => op.op.startsWith('counter.') && !isRead(op));
  let wasRepeated = false;
  const onRepeat = (): void => void (wasRepeated = true);
  const { results } = await transport.json<{ results: WireResult[] }>(
    { method: 'POST', path: '/v1/batch', headers, body, safety, isCounting, onRepeat, kept },
    options,
  );
  // The service records no refusal under an op's idempotency key. So if a retry is refused, the
  // attempt that went unanswered may still have taken effect.
  const isInDoubt = ({ status }: WireResult, at: number): boolean =>
    wasRepeated && !atomic && status >= 400 && !isRead(ops[at]);
  return results.map((result, at) => fromWire(isInDoubt(result, at) ? unknown(result) : result));
}

function safetyOf(
  ops: readonly BatchOp<Integer>[],
  { atomic, idempotencyKey }: BatchOptions,
): Safety {
  if (idempotencyKey !== undefined) return idempotencyKey === false ? 'none' : 'keyed';
  if (ops.every(isRead)) return 'read';
  if (ops.every((op) => isRead(op) || hasKey(op))) return 'keyed';
  return atomic ? 'session' : 'none';
}

function isRead({ op }: BatchOp<Integer>): boolean {
  return op === 'counter.get' || op === 'cache.get' || op === 'limit.peek';
}

function hasKey(op: BatchOp<Integer>): boolean {
  const takesKey = op.op === 'counter.increment' || op.op === 'limit.take';
  return takesKey && op.idempotencyKey !== undefined;
}

function unknown({ code }: WireResult): WireResult & Omit<Problem, 'value'> {
  const detail = `The reply was lost, and a retry failed with ${code}. The write may have taken effect.`;
  return { status: 503, code: 'outcome_unknown', detail, cause: code };
}

function toWire(op: BatchOp<Integer>): object {
  if (op.op === 'limit.configure') return planFields(op);
  if ('hold' in op) duration(op.hold, 'hold');
  if (op.op === 'limit.take' || op.op === 'limit.peek' || op.op === 'limit.reset')
    return { ...op, ...limitQuery(op) };
  const wire: Record<string, unknown> = { ...op, ...expiryOf(op as PutOptions) };
  if (op.op === 'cache.put') {
    const { body, contentType } = encode(op.value, op.contentType);
    return { ...wire, value: undefined, ...valueFields(body), contentType };
  }
  for (const name of ['by', 'min', 'max', 'value', 'expect']) {
    wire[name] = digits(wire[name] as Integer | undefined, name);
  }
  return wire;
}

function fromWire(result: WireResult): object {
  const { status, contentType, contentEncoding } = result;
  if (contentType === undefined) return serialisable({ ok: status < 400, ...result });
  const body = bodyOf(result);
  delete result.valueBase64;
  return {
    ok: true,
    ...result,
    value: contentEncoding ? bytesOf(body) : decode({ body, contentType }),
  };
}
