/**
 * Reads the commonest batches straight from their bytes: JSON without spaces, whose ops are gets and
 * unbounded increments with `op` first and a key of plain ASCII. Anything else, valid or not, is left
 * to the general reader, so nothing here ever refuses.
 */
import { MAX_KEY_BYTES } from '../../../store/bounds.js';
import type { Operation } from '../../../store/key-spaces.js';

const START = Buffer.from('{"ops":[');
const BY = Buffer.from(',"by":');
const HEADS = (['counter.increment', 'cache.get', 'counter.get'] as const).map((op) => ({
  op,
  head: Buffer.from(`{"op":"${op}","key":"`),
}));
/** A double holds a number of this many digits exactly. */
const MAX_DIGITS = 15;

const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const MINUS = 0x2d;
const DOT = 0x2e;
const ZERO = 0x30;
const NINE = 0x39;
const BACKSLASH = 0x5c;
const CLOSE_BRACKET = 0x5d;
const CLOSE_BRACE = 0x7d;
const TILDE = 0x7e;

export function readPlainOps(body: Buffer, maxOps: number): Operation[] | undefined {
  if (!isAt(body, 0, START)) return undefined;
  const text = body.toString('latin1');
  const ops: Operation[] = [];
  let kind = HEADS[0];
  for (let at = START.length; ops.length < maxOps;) {
    if (!isAt(body, at, kind.head)) {
      const other = HEADS.find(({ head }) => isAt(body, at, head));
      if (other === undefined) return undefined;
      kind = other;
    }
    const keyStart = at + kind.head.length;
    const keyEnd = plainKeyEnd(body, keyStart);
    if (keyEnd < 0) return undefined;
    const key = text.slice(keyStart, keyEnd);
    at = keyEnd + 1;

    const { op } = kind;
    if (op === 'counter.increment') {
      let by = 1n;
      if (isAt(body, at, BY)) {
        const start = at + BY.length;
        at = integerEnd(body, start);
        if (at < 0) return undefined;
        by = BigInt(Number(text.slice(start, at)));
      }
      ops.push({
        op,
        key,
        by,
        ttlMs: undefined,
        expiresAtMs: undefined,
        min: undefined,
        max: undefined,
      });
    } else {
      ops.push({ op, key });
    }

    if (at + 2 >= body.length || body[at++] !== CLOSE_BRACE) return undefined;
    if (body[at++] === COMMA) continue;
    const isEnd = body[at - 1] === CLOSE_BRACKET && body[at] === CLOSE_BRACE;
    return isEnd && at + 1 === body.length ? ops : undefined;
  }
  return undefined;
}

function isAt(body: Buffer, at: number, expected: Buffer): boolean {
  if (at + expected.length > body.length) return false;
  for (let i = 0; i < expected.length; i++) if (body[at + i] !== expected[i]) return false;
  return true;
}

/** Where the closing quote is, or -1 if the key is not plain. Nor is one that could be "." or "..". */
function plainKeyEnd(body: Buffer, start: number): number {
  const last = Math.min(body.length - 1, start + MAX_KEY_BYTES);
  for (let at = start; at <= last; at++) {
    const code = body[at];
    if (code === QUOTE) return at > start && body[start] !== DOT ? at : -1;
    if (code < SPACE || code > TILDE || code === BACKSLASH) return -1;
  }
  return -1;
}

/** Where the integer ends, or -1 if it is missing, too long, or has a leading zero, which JSON forbids. */
function integerEnd(body: Buffer, start: number): number {
  const first = start < body.length && body[start] === MINUS ? start + 1 : start;
  let at = first;
  while (at < body.length && body[at] >= ZERO && body[at] <= NINE) at++;
  const digits = at - first;
  return digits === 0 || digits > MAX_DIGITS || (digits > 1 && body[first] === ZERO) ? -1 : at;
}
