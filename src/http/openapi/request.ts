/** A route's parameters and body, as OpenAPI describes them. */
import { KEY_PLACEHOLDER } from '../input/arguments.js';
import { type Fields, objectSchema } from '../input/fields.js';
import { key } from '../input/kinds.js';
import type { Route } from '../route.js';
import { TEXT } from './shapes.js';

const KEY_IN_PATH = {
  description: '1 to 1,024 bytes of UTF-8. It may hold slashes.',
  schema: key.schema,
};

const KEY_IN_QUERY = {
  name: 'key',
  in: 'query',
  required: false,
  description: `The key, if the path has "${KEY_PLACEHOLDER}" in its place. A proxy leaves this form alone.`,
  schema: key.schema,
};

const GUARD_PARAMETERS: Record<Route['guards'][number], { name: string; description: string }> = {
  'if-match': { name: 'If-Match', description: 'An ETag that the entry must have, or *.' },
  'if-none-match': {
    name: 'If-None-Match',
    description: 'An ETag that the entry must not have, or * for an absent entry.',
  },
  'idempotency-key': {
    name: 'Idempotency-Key',
    description: 'A repeat with the same key changes nothing, and gets the first reply.',
  },
};

export function parametersOf(route: Route): object[] {
  const inPath = [...route.path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
    name,
    in: 'path',
    required: true,
    ...(name === 'key' ? KEY_IN_PATH : { description: route.pathParameters[name], schema: TEXT }),
  }));
  const inQuery = Object.entries(needsJson(route.fields) ? {} : route.fields).map(
    ([name, field]) => {
      const { description, ...schema } = field.schema;
      const isEither = field.isRequired && offersArgumentBody(route);
      return {
        name,
        in: 'query',
        required: field.isRequired && !isEither,
        description: `${String(description)}${isEither ? ' Required, here or in the body.' : ''}`,
        schema,
      };
    },
  );
  const inHeaders = route.guards.map((guard) => ({
    ...GUARD_PARAMETERS[guard],
    in: 'header',
    schema: TEXT,
  }));
  if (route.path.endsWith('{key}')) inQuery.push(KEY_IN_QUERY);
  return [...inPath, ...inQuery, ...inHeaders];
}

export function requestBodyOf(route: Route): object | undefined {
  if (route.body.shape !== undefined) return route.body.shape;
  if (!offersArgumentBody(route)) return undefined;
  const schema = objectSchema(route.fields);
  // Without an example, tools make one up from every field, and it clashes with the query.
  const media = { schema: { ...schema, required: [] }, example: {} };
  return {
    description: 'The arguments that are not in the query. None may be in both.',
    content: { 'application/json': media, 'application/x-www-form-urlencoded': media },
  };
}

/** A GET or a DELETE takes one too, but many clients and proxies would drop it. */
function offersArgumentBody({ method, body, fields }: Route): boolean {
  const carriesBody = method !== 'GET' && method !== 'DELETE';
  return carriesBody && body.holds === 'arguments' && Object.keys(fields).length > 0;
}

function needsJson(fields: Fields): boolean {
  return Object.values(fields).some(({ schema }) => schema.type === 'array');
}
