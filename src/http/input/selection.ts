/** The arguments that say which keys a listing, a ranking, a sum or a delete is about. */
import type { KeySelection } from '../../store/walks.js';
import { compareUtf8 } from '../../text/key-order.js';
import { KeyPattern, PatternError } from '../../text/key-pattern.js';
import { Refusal } from '../replies/problem.js';
import { type Arguments, field, invalidField, optional } from './fields.js';
import { keyPrefix } from './kinds.js';

const someText = field({ ...keyPrefix.schema, minLength: 1 }, (given, name) => {
  if (given === '') throw invalidField(name, 'at least one character', given);
  return keyPrefix.read(given, name);
});

export const keyPattern = field(someText.schema, (given, name) => {
  try {
    const pattern = new KeyPattern(someText.read(given, name));
    if (pattern.gaps.includes('')) throw new PatternError('write a name between the braces, or *');
    return pattern;
  } catch (error) {
    if (!(error instanceof PatternError)) throw error;
    // The messages are worded for a publish rule, and some start with its key.
    const fault = error.message.replace(/^match /, 'it ');
    throw new Refusal('invalid_argument', `"${name}" is not a pattern: ${fault}.`);
  }
});

export const keyOrder = field({ type: 'string', enum: ['key'] }, (given, name) => {
  if (given !== 'key') throw invalidField(name, '"key"', given);
  return given;
});

export const RANGE_FIELDS = {
  from: optional(keyPrefix, 'Only keys from this one on, by their UTF-8 bytes.'),
  to: optional(someText, 'Only keys before this one, by their UTF-8 bytes.'),
};

export const SELECTION_FIELDS = {
  prefix: optional(keyPrefix, 'Only keys that start with this.'),
  ...RANGE_FIELDS,
  match: optional(keyPattern, 'Only keys that fit this pattern, such as reply:*:gpt:*.'),
};

export type SelectionArguments = Partial<Arguments<typeof SELECTION_FIELDS>>;

export function toSelection({ prefix = '', from, to, match }: SelectionArguments): KeySelection {
  if (from !== undefined && to !== undefined && compareUtf8(from, to) > 0) {
    throw new Refusal('invalid_argument', '"from" must not come after "to".');
  }
  if (match === undefined) return { prefix, from, to };
  const [lead] = match.literals;
  const matches = (key: string): boolean => match.fits(key);
  if (lead.startsWith(prefix)) return { prefix: lead, from, to, matches };
  // If no key can start with both, an empty range saves looking at any.
  return { prefix, from, to: prefix.startsWith(lead) ? to : '', matches };
}
