import { JsonNumber, JsonObject, type JsonValue } from '../../text/json.js';
import { quote } from '../../text/quote.js';
import { Refusal } from '../replies/problem.js';

export type JsonSchema = Readonly<Record<string, unknown>>;

/** One declaration of an argument: its check, its type `T` and its JSON Schema. */
export interface Field<T> {
  schema: JsonSchema;
  isRequired: boolean;
  /** Queries and forms give only strings. Throws a `Refusal` that names the field. */
  read(given: JsonValue, name: string): T;
}

export type Fields = Readonly<Record<string, Field<unknown>>>;
export type Arguments<F extends Fields> = { [Name in keyof F]: ReturnType<F[Name]['read']> };

type NamedField = Field<unknown> & { name: string };

interface FieldIndex {
  /** By the length of the name. A map would have to hash each name that a request brings. */
  byLength: (NamedField[] | undefined)[];
  requiredNames: string[];
}

/** Worked out once for each set of fields, since a batch reads arguments for every op. */
const indexes = new WeakMap<Fields, FieldIndex>();

export function field<T>(schema: JsonSchema, read: Field<T>['read']): Field<T> {
  return { schema, isRequired: true, read };
}

export function required<T>(kind: Field<T>, description: string): Field<T> {
  return { ...kind, schema: { ...kind.schema, description } };
}

export function optional<T>(kind: Field<T>, description: string): Field<T | undefined> {
  return { ...required(kind, description), isRequired: false };
}

export function readArguments<F extends Fields>(fields: F, given: JsonObject): Arguments<F> {
  const { byLength, requiredNames } = indexes.get(fields) ?? indexFields(fields);
  const args: Record<string, unknown> = {};
  const { names, values } = given;
  let requiredCount = 0;
  for (let at = 0; at < names.length; at++) {
    const known = byLength[names[at].length]?.find(({ name }) => name === names[at]);
    if (known === undefined) throw unknownField(names[at], fields);
    // Our own copy of the name is interned, which makes it the cheaper property key.
    args[known.name] = known.read(values[at], known.name);
    if (known.isRequired) requiredCount++;
  }
  if (requiredCount < requiredNames.length) {
    const missing = requiredNames.find((name) => !names.includes(name));
    throw new Refusal('invalid_argument', `"${missing}" is required.`);
  }
  return args as Arguments<F>;
}

/** A list of up to `most` objects, no two of which have the same `identity`. */
export function listField<F extends Fields>(
  fields: F,
  most: number,
  identity: (item: Arguments<F>) => string,
): Field<Arguments<F>[]> {
  return field({ type: 'array', maxItems: most, items: objectSchema(fields) }, (given, name) => {
    const isList =
      Array.isArray(given) && given.length <= most && given.every((it) => it instanceof JsonObject);
    const items = isList ? given.map((item) => readArguments(fields, item)) : undefined;
    if (items && new Set(items.map(identity)).size === items.length) return items;
    throw invalidField(name, `a list of up to ${most} different objects`, given);
  });
}

function indexFields(fields: Fields): FieldIndex {
  const names = Object.keys(fields);
  const byLength: FieldIndex['byLength'] = [];
  for (const name of names) (byLength[name.length] ??= []).push({ ...fields[name], name });
  const index = { byLength, requiredNames: names.filter((name) => fields[name].isRequired) };
  indexes.set(fields, index);
  return index;
}

export function objectSchema(fields: Fields): JsonSchema {
  const entries = Object.entries(fields);
  return {
    type: 'object',
    properties: Object.fromEntries(entries.map(([name, { schema }]) => [name, schema])),
    required: entries.filter(([, { isRequired }]) => isRequired).map(([name]) => name),
    additionalProperties: false,
  };
}

export function invalidField(name: string, expected: string, given: JsonValue): Refusal {
  return new Refusal('invalid_argument', `"${name}" must be ${expected}, not ${describe(given)}.`);
}

function unknownField(name: string, fields: Fields): Refusal {
  const known = Object.keys(fields).join(', ');
  const hint = known === '' ? 'this request takes none' : `use ${known}`;
  return new Refusal('invalid_argument', `${quote(name)} is not a known argument; ${hint}.`);
}

function describe(given: JsonValue): string {
  if (typeof given === 'string') return quote(given);
  if (given instanceof JsonNumber) return quote(given.text).slice(1, -1);
  if (given instanceof JsonObject) return 'an object';
  return Array.isArray(given) ? 'an array' : String(given);
}
