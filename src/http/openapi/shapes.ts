/** What routes describe their replies with, and the parts that several of them share. */
import type { JsonSchema } from '../input/fields.js';
import type { ProblemCode } from '../replies/problem.js';

export interface HeaderShape {
  name: string;
  description: string;
}

export interface ReplyShape {
  description: string;
  /** By media type. Left out if the reply has no body. */
  content?: Readonly<Record<string, JsonSchema>>;
  headers?: readonly HeaderShape[];
}

export type Properties = Readonly<Record<string, JsonSchema>>;

export const TEXT: JsonSchema = { type: 'string' };
export const COUNT: JsonSchema = { type: 'integer', format: 'int64', minimum: 0 };

export function about(schema: JsonSchema, description: string): JsonSchema {
  return { ...schema, description };
}

export function orNull(schema: JsonSchema): JsonSchema {
  return { ...schema, type: [schema.type, 'null'] };
}

export function oneOfTexts(...texts: readonly string[]): JsonSchema {
  return { type: 'string', enum: texts };
}

export function listOf(items: JsonSchema): JsonSchema {
  return { type: 'array', items };
}

/** Open to further fields, so that a generated client outlives the next release. */
export function record(always: Properties, sometimes: Properties = {}): JsonSchema {
  return { type: 'object', properties: { ...always, ...sometimes }, required: Object.keys(always) };
}

export function json(description: string, schema: JsonSchema): ReplyShape {
  return { description, content: { 'application/json': schema } };
}

export function text(description: string, mediaType: string): ReplyShape {
  return { description, content: { [mediaType]: TEXT } };
}

/** Where key spaces give one name to different fields, it may hold either. */
export function mergeProperties(all: readonly Properties[]): Properties {
  const merged = new Map<string, JsonSchema>();
  for (const [name, schema] of all.flatMap((properties) => Object.entries(properties))) {
    const known = merged.get(name) ?? schema;
    merged.set(name, known === schema ? schema : either(known, schema));
  }
  return Object.fromEntries(merged);
}

function either(...schemas: JsonSchema[]): JsonSchema {
  const type = [...new Set(schemas.flatMap((schema) => schema.type))];
  const sentences = schemas.flatMap(({ description }) => (description as string | undefined) ?? []);
  const description = sentences
    .join(' ')
    .replace(/\. (\w)/, (_, first: string) => `, or ${first.toLowerCase()}`);
  return { type, description };
}

export const ETAG: HeaderShape = {
  name: 'ETag',
  description: 'Never the same for two writes of a key.',
};
export const DONE: ReplyShape = { description: 'Done.' };
export const TTL_MS = about(orNull(COUNT), 'The time left, or null without an expiry.');

export const STORE_PROBLEMS: readonly ProblemCode[] = [
  'contended',
  'out_of_memory',
  'disk_full',
  'store_unavailable',
  'outcome_unknown',
];
export const READ_PROBLEMS: readonly ProblemCode[] = [
  'snapshot_gone',
  'no_snapshots',
  'store_unavailable',
];
export const SNAPSHOT_PROBLEMS: readonly ProblemCode[] = [...STORE_PROBLEMS, 'too_many_snapshots'];
