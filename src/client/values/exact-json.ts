/**
 * `JSON.parse` rounds 1234567890123456789, and forgets the point of 1.0. A document that is read,
 * changed and written back keeps such numbers as they were written, wherever they are unchanged.
 */
import { TallycacheError } from '../errors.js';
import { toJson } from './values.js';

/** A string, which is skipped, or a number. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** Up to so many digits, different numbers are different doubles. */
const EXACT_DIGITS = 15;

/** The literals of a document that all read as one double. */
interface Literals {
  texts: Set<string>;
  byPath: Map<string, string>;
  /** By the object that holds it and its field. Unlike a path, that holds if the object moves. */
  byField: Map<object, Map<string, string>>;
}

function isLong(literal: string): boolean {
  return literal.replace(/e.*|\D/gi, '').length > EXACT_DIGITS || !Number.isFinite(Number(literal));
}

function pathTo(parent: string, name: string): string {
  return `${parent}/${JSON.stringify(name)}`;
}

export class JsonDocument {
  readonly value: unknown;
  /** Starts a string that stands in for a number. It is random, so that no document has it. */
  private readonly marker = `#${crypto.getRandomValues(new Uint32Array(4)).join('')}#`;
  private readonly byNumber = new Map<number, Literals>();

  /** `text` must be JSON. */
  constructor(text: string) {
    const marked = text.replace(TOKEN, (token) => {
      const isPlain = token[0] === '"' || (String(Number(token)) === token && !isLong(token));
      return isPlain ? token : `"${this.marker}${token}"`;
    });
    const root = { '': JSON.parse(marked) as unknown };
    this.unmark(root, '');
    this.value = root[''];
  }

  /** Writes `value`, which was made from this document. */
  write(value: unknown): string {
    const { marker, byNumber } = this;
    if (byNumber.size === 0) return toJson(value);
    const paths = new Map<object, string>();
    const inPlace = new Map<Literals, number>();
    const knownByPathOnly = new Map<Literals, number>();
    function markLiteral(this: object, name: string, field: unknown): unknown {
      const path = pathTo(paths.get(this) ?? '', name);
      if (typeof field === 'object' && field !== null) paths.set(field, path);
      const literals = typeof field === 'number' ? byNumber.get(field) : undefined;
      if (literals === undefined) return field;
      const [first] = literals.texts;
      const ofField = literals.byField.get(this)?.get(name);
      const ofPath = literals.byPath.get(path);
      if (ofPath !== undefined) inPlace.set(literals, (inPlace.get(literals) ?? 0) + 1);
      if (isLong(first) && ofField === undefined) {
        if (literals.texts.size === 1) return marker + first;
        if (ofPath === undefined) throw ambiguous(field as number);
        knownByPathOnly.set(literals, field as number);
      }
      const text = ofField ?? ofPath;
      return text === undefined ? field : marker + text;
    }
    const json = toJson(value, markLiteral, byNumber);
    // Long numbers that read as the same double can be told apart by path only if none of them has
    // moved.
    for (const [literals, number] of knownByPathOnly) {
      if (inPlace.get(literals) !== literals.byPath.size) throw ambiguous(number);
    }
    return json.replace(new RegExp(`"${marker}([^"]+)"`, 'g'), '$1');
  }

  private unmark(holder: object, parentPath: string): void {
    for (const [name, field] of Object.entries(holder) as [string, unknown][]) {
      const isMarked = typeof field === 'string' && field.startsWith(this.marker);
      if (typeof field === 'object' && field !== null) this.unmark(field, pathTo(parentPath, name));
      if (!isMarked) continue;
      const text = field.slice(this.marker.length);
      const number = ((holder as Record<string, unknown>)[name] = Number(text));
      const literals: Literals = this.byNumber.get(number) ?? {
        texts: new Set(),
        byPath: new Map(),
        byField: new Map(),
      };
      this.byNumber.set(number, literals);
      literals.texts.add(text);
      literals.byPath.set(pathTo(parentPath, name), text);
      if (Array.isArray(holder)) continue;
      literals.byField.set(
        holder,
        (literals.byField.get(holder) ?? new Map<string, string>()).set(name, text),
      );
    }
  }
}

function ambiguous(number: number): TallycacheError {
  const rule = `Several numbers in the entry read as ${number}, and the change moved one, so its digits are unknown; nothing was stored. Keep such numbers as strings.`;
  return new TallycacheError('invalid_argument', rule);
}
