/** `JSON.stringify` writes `{}` for a Map and `null` for NaN, without a word. */

const IDENTIFIER = /^[A-Za-z_$][\w$]*$/;
/** Past this depth the value is circular, or too deep for `JSON.stringify`, which then says so. */
const MAX_DEPTH = 1000;

export interface Loss {
  /** Such as `value.items[2]`. */
  path: string;
  /** Such as "a Map". */
  what: string;
}

/** Numbers that the caller writes as their original literals, such as 1e999. They are no loss. */
export type Spelled = { has(number: number): boolean };

/** The first part of `value` that JSON would empty or change into something else. */
export function findLoss(value: unknown, spelled?: Spelled): Loss | undefined {
  const loss = lossIn(value, [], spelled);
  return loss && { ...loss, path: `value${loss.path}` };
}

function lossIn(given: unknown, ancestors: object[], spelled?: Spelled): Loss | undefined {
  const here = (what: string): Loss => ({ path: '', what });
  if (given instanceof Date && Number.isNaN(given.getTime())) return here('an invalid Date');
  const value = hasToJson(given) ? given.toJSON() : given;
  if (typeof value === 'number')
    return Number.isFinite(value) || spelled?.has(value) ? undefined : here(String(value));
  if (typeof value === 'bigint') return here('a bigint');
  if (typeof value !== 'object' || value === null || ancestors.length > MAX_DEPTH) return undefined;
  if (ancestors.includes(value)) return here('a circular reference');

  const isArray = Array.isArray(value);
  const names = isArray ? value.keys() : Object.keys(value);
  const opaque = isArray ? undefined : opaqueKind(value);
  if (opaque !== undefined) return here(`${/^[aeio]/i.test(opaque) ? 'an' : 'a'} ${opaque}`);
  ancestors.push(value);
  for (const name of names) {
    const field = (value as Record<string | number, unknown>)[name];
    // In an array, a function or a symbol becomes null. In an object it is left out, as one expects
    // of a method.
    const isCode = isArray && (typeof field === 'function' || typeof field === 'symbol');
    const loss = isCode ? here(`a ${typeof field}`) : lossIn(field, ancestors, spelled);
    if (loss) return { path: stepTo(name) + loss.path, what: loss.what };
  }
  ancestors.pop();
  return undefined;
}

function hasToJson(value: unknown): value is { toJSON(): unknown } {
  return typeof (value as { toJSON?: unknown } | null | undefined)?.toJSON === 'function';
}

/** The name of an object's kind, if it holds its contents elsewhere than in its fields. */
function opaqueKind(value: object): string | undefined {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null || prototype === Object.prototype) {
    return hasOnlySymbols(value) ? 'object with only symbols for keys' : undefined;
  }
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (/^(Number|String|Boolean)$/.test(tag)) return undefined;
  if (/^(Map|Set|Error|Promise|Blob|File)$/.test(tag) || ArrayBuffer.isView(value)) return tag;
  // A plain object of another realm has a prototype too, but only one.
  if (Object.keys(value).length > 0 || Object.getPrototypeOf(prototype) === null) return undefined;
  return tag === 'Object' ? `${value.constructor.name || 'object'} without public fields` : tag;
}

function hasOnlySymbols(value: object): boolean {
  return Object.keys(value).length === 0 && Reflect.ownKeys({ ...value }).length > 0;
}

function stepTo(name: string | number): string {
  return typeof name === 'string' && IDENTIFIER.test(name)
    ? `.${name}`
    : `[${JSON.stringify(name)}]`;
}
