import { TallycacheError } from '../errors.js';
import type { ComputeOptions } from './compute.js';

/** The rest of a key's 1,024 bytes is left to the name. */
const MAX_ARGUMENT_BYTES = 512;

export interface MemoizeOptions<Args extends unknown[]> extends ComputeOptions {
  /** Keys start with this and a colon. The default is the function's own name. */
  name?: string;
  /** Gives the rest of the key. It gets the call's `this` too. The default is the arguments as JSON. */
  key?: (...args: Args) => KeyPart | Promise<KeyPart>;
}

type KeyPart = string | number | bigint;

/** Gives the function that names the entry of each call. */
export function keyMaker<Args extends unknown[]>(
  fn: (...args: Args) => unknown,
  options: MemoizeOptions<Args>,
): (self: unknown, args: Args) => Promise<string> {
  const { name = fn.name, key } = options;
  // Functions that are bound to different objects all have one name.
  if (!name || (options.name === undefined && name.startsWith('bound '))) {
    const message = `A function that ${name ? 'is bound' : 'has no name'} needs the "name" option, to keep its keys apart.`;
    throw new TallycacheError('invalid_argument', message);
  }
  return async (self, args) => {
    const part: unknown = await (key ? key.apply(self, args) : shorten(spell(args, [])));
    if (typeof part === 'string' || typeof part === 'bigint' || Number.isFinite(part))
      return `${name}:${part as KeyPart}`;
    throw new TallycacheError('invalid_argument', '"key" must give a string or a finite number.');
  };
}

/** Like JSON with sorted fields, but never the same for arguments that differ. */
function spell(value: unknown, ancestors: readonly unknown[]): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (Object.is(value, -0)) return '-0';
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (value === null || value === undefined) return String(value);
  if (ancestors.includes(value) || !isPlain(value)) {
    const message =
      'Only plain data, without symbols or hidden fields, can be made into a key; pass the "key" option.';
    throw new TallycacheError('invalid_argument', message);
  }
  if (value instanceof Date) return `Date(${value.getTime()})`;
  const spellPart = (part: unknown): string => spell(part, [...ancestors, value]);
  if (Array.isArray(value)) return `[${Array.from(value, spellPart).join(',')}]`;
  const fields = Object.entries(value).map(
    ([name, field]) => `${spellPart(name)}:${spellPart(field)}`,
  );
  return `{${fields.sort().join(',')}}`;
}

/** Whether `spell` can see all that the value holds. It cannot in a class or in hidden fields. */
function isPlain(value: object): boolean {
  if (typeof value !== 'object') return false;
  const names = Reflect.ownKeys(value);
  if (value instanceof Date) return names.length === 0;
  if (Array.isArray(value))
    return names.every((name) => name === 'length' || /^\d+$/.test(name.toString()));
  const prototype: unknown = Object.getPrototypeOf(value);
  const hidden = names.filter(
    (name) =>
      name !== 'toJSON' &&
      !(typeof name === 'string' && Object.prototype.propertyIsEnumerable.call(value, name)),
  );
  return (prototype === null || prototype === Object.prototype) && hidden.length === 0;
}

async function shorten(text: string): Promise<string> {
  const bytes = new TextEncoder().encode(text);
  if (bytes.length <= MAX_ARGUMENT_BYTES) return text;
  const digest = new Uint8Array(await crypto.subtle.digest('SHA-256', bytes));
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, '0')).join('');
}
