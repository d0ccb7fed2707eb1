import type { ComputeOptions } from './compute.js';
import { TallycacheError } from './errors.js';

/** The rest of a key's 1,024 bytes is left to the name. */
const MAX_ARGUMENT_BYTES = 512;

export interface MemoizeOptions<Args extends unknown[]> extends ComputeOptions {
  /** Keys start with this and a colon. The default is the function's own name. */
  name?: string;
  /** Gives the rest of the key. The default is the arguments as JSON. */
  key?: (...args: Args) => string;
}

/** Gives the function that names the entry of each call. */
export function keyMaker<Args extends unknown[]>(
  fn: (...args: Args) => unknown,
  { name = fn.name, key }: MemoizeOptions<Args>,
): (args: Args) => Promise<string> {
  if (!name) {
    const message = 'A function without a name needs the "name" option, to keep its keys apart.';
    throw new TallycacheError('invalid_argument', message);
  }
  return async (args) => `${name}:${key ? key(...args) : await shorten(spell(args))}`;
}

/** Like JSON with sorted fields, but never the same for arguments that differ. */
function spell(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (value === null || value === undefined) return String(value);
  if (value instanceof Date) return `Date(${value.getTime()})`;
  if (Array.isArray(value)) return `[${Array.from(value, spell).join(',')}]`;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype !== null && prototype !== Object.prototype) {
    const message = 'Only plain data can be made into a key; pass the "key" option.';
    throw new TallycacheError('invalid_argument', message);
  }
  const fields = Object.entries(value).map(([name, field]) => `${spell(name)}:${spell(field)}`);
  return `{${fields.sort().join(',')}}`;
}

async function shorten(text: string): Promise<string> {
  const bytes = new TextEncoder().encode(text);
  if (bytes.length <= MAX_ARGUMENT_BYTES) return text;
  const digest = new Uint8Array(await crypto.subtle.digest('SHA-256', bytes));
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, '0')).join('');
}
