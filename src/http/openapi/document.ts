/**
 * The OpenAPI description of the API, built from the routes' own declarations.
 */
import type { HttpSpace } from '../key-spaces.js';
import type { ProblemCode } from '../replies/problem.js';
import type { Route } from '../route.js';
import { problemsByStatus, problemSchema } from './problems.js';
import { parametersOf, requestBodyOf } from './request.js';
import { type HeaderShape, oneOfTexts, type ReplyShape, TEXT } from './shapes.js';

const DESCRIPTION = `An in-memory cache and counter service that loses no update.

Counters are signed 64-bit integers, given as literals or decimal strings. Durations are \`250ms\`, \`1.5s\`, \`5m\`, \`2h\`, \`7d\` or a number of seconds. An unknown or repeated argument is a 400. Every GET also answers HEAD.`;

/** The refusals that a session remembers. */
const KEPT_STATUSES = [404, 409, 412, 507];

const REPLAYED: HeaderShape = {
  name: 'Idempotent-Replayed',
  description: '"true" if this repeats the reply to an earlier request.',
};
const RETRY_AFTER: HeaderShape = {
  name: 'Retry-After',
  description: 'The seconds to wait, if waiting can help.',
};

const tagOf = ({ tag = 'Operations' }: Route): string => tag;

/** The OpenAPI 3.1 document of these routes. */
export function openApiDocument(
  routes: readonly Route[],
  spaces: readonly HttpSpace[],
  version: string,
): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    (paths[route.path] ??= {})[route.method.toLowerCase()] = operationOf(route);
  }
  const headers = routes.flatMap(repliesOf).flatMap(([, reply]) => reply.headers ?? []);
  return {
    openapi: '3.1.0',
    info: {
      title: 'tallycache',
      version,
      description: DESCRIPTION,
      license: { name: 'MIT', identifier: 'MIT' },
    },
    // Relative to the document, so that it holds behind a proxy that adds a path.
    servers: [{ url: '.' }],
    tags: [...new Set(routes.map(tagOf))].map((name) => ({ name })),
    paths,
    components: {
      schemas: { Problem: problemSchema(spaces) },
      headers: Object.fromEntries(
        headers.map(({ name, description }) => [name, { description, schema: TEXT }]),
      ),
      securitySchemes: {
        token: {
          type: 'http',
          scheme: 'bearer',
          description:
            'The --token, one of the tokens in the config file, or for reads the --read-token. Needed only if one is set.',
        },
        proxyToken: {
          type: 'apiKey',
          in: 'header',
          name: 'Tallycache-Token',
          description: 'The --token, as a proxy sends it to the gate. Needed only if one is set.',
        },
      },
    },
  };
}

function operationOf(route: Route): object {
  return {
    operationId: operationIdOf(route),
    summary: route.summary,
    description: route.access === 'write' ? 'The read token does not allow this.' : undefined,
    tags: [tagOf(route)],
    security:
      route.access === 'public' ? [] : [{ [route.isForProxies ? 'proxyToken' : 'token']: [] }, {}],
    parameters: parametersOf(route),
    requestBody: requestBodyOf(route),
    responses: Object.fromEntries(
      repliesOf(route).map(([status, reply]) => [status, responseOf(reply)]),
    ),
  };
}

/** Generated clients name their methods by it, so it rests only on the method and the path. */
function operationIdOf({ method, path }: Route): string {
  const spelt = path
    .replace('/v1', '')
    .replaceAll('{', 'by-')
    .replace(/(?<=\w)\/$/, '-slash');
  const words = spelt.match(/\w+/g) ?? ['dashboard'];
  return method.toLowerCase() + words.map((it) => it[0].toUpperCase() + it.slice(1)).join('');
}

function responseOf({ description, headers = [], content }: ReplyShape): object {
  const references = headers.map(
    ({ name }) => [name, { $ref: `#/components/headers/${name}` }] as const,
  );
  const media = Object.entries(content ?? {}).map(([type, schema]) => [type, { schema }] as const);
  return {
    description,
    headers: references.length > 0 ? Object.fromEntries(references) : undefined,
    content: content && Object.fromEntries(media),
  };
}

/** Its successes and its problems. */
function repliesOf(route: Route): [status: number, reply: ReplyShape][] {
  const replayed = route.guards.includes('idempotency-key') ? [REPLAYED] : [];
  const replies: [number, ReplyShape][] = Object.entries(route.replies).map(([status, reply]) => [
    Number(status),
    { ...reply, headers: [...(reply.headers ?? []), ...replayed] },
  ]);
  for (const [status, codes] of problemsByStatus(route)) {
    replies.push([status, problemShape(route, status, codes)]);
  }
  return replies;
}

function problemShape(route: Route, status: number, codes: ProblemCode[]): ReplyShape {
  const narrowed = {
    type: 'object',
    properties: { status: { const: status }, code: oneOfTexts(...codes) },
  };
  const headers = [409, 429, 503].includes(status) ? [RETRY_AFTER] : [];
  headers.push(...route.problemHeaders(status));
  if (route.path.endsWith('{key}') && 'session' in route.fields && KEPT_STATUSES.includes(status))
    headers.push(REPLAYED);
  return {
    description: codes.map((code) => `\`${code}\``).join(', '),
    headers,
    content: {
      'application/problem+json': { allOf: [{ $ref: '#/components/schemas/Problem' }, narrowed] },
    },
  };
}
