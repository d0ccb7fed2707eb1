import { ETAG, json, type ReplyShape, TEXT, text } from '../openapi/shapes.js';
import { DOCS_POLICY, fileReply, MEDIA_TYPES, packageVersion } from '../page-files.js';
import { JSON_HEADERS } from '../replies/reply.js';
import { defineRoute, type Route } from '../route.js';

const UNCHANGED: ReplyShape = { description: 'It matches If-None-Match.', headers: [ETAG] };
const PAGE = {
  200: { ...text('The page.', 'text/html'), headers: [ETAG] },
  304: UNCHANGED,
} as const;
const ASSET: ReplyShape = {
  description: 'The file.',
  content: Object.fromEntries(Object.values(MEDIA_TYPES).map((type) => [type, TEXT])),
  headers: [ETAG],
};

/** The pages hold no data, so they are public; they ask for the token themselves. */
export const pageRoutes = [
  defineRoute({
    name: 'GET /',
    summary: 'Open the dashboard',
    access: 'public',
    fields: {},
    replies: PAGE,
    problems: ['invalid_header'],
    handle: ({ headers }) => fileReply('dashboard.html', headers),
  }),
  defineRoute({
    name: 'GET /docs',
    summary: 'Browse and try this API',
    access: 'public',
    fields: {},
    replies: PAGE,
    problems: ['invalid_header'],
    handle: ({ headers }) => fileReply('docs.html', headers, DOCS_POLICY),
  }),
  defineRoute({
    name: 'GET /docs/',
    summary: 'Go to /docs',
    access: 'public',
    fields: {},
    replies: { 308: { description: 'The page is at the address without the slash.' } },
    // The page's links are relative, and so is this, to hold behind a proxy that adds a path.
    handle: () => ({ status: 308, headers: { location: '../docs' }, body: '' }),
  }),
  defineRoute({
    name: 'GET /assets/{file}',
    summary: 'Get a file of those pages; the names may change with any release',
    access: 'public',
    fields: {},
    replies: { 200: ASSET, 304: UNCHANGED },
    problems: ['invalid_header', 'unknown_route'],
    handle: ({ key: file, headers }) => fileReply(file, headers),
  }),
];

/** Takes a function, since the document describes this route too. */
export function openApiRoute(describeApi: (version: string) => object): Route {
  let body: string | undefined;
  return defineRoute({
    name: 'GET /openapi.json',
    summary: 'Get this description of the API',
    access: 'public',
    fields: {},
    replies: { 200: json('An OpenAPI 3.1 document.', { type: 'object' }) },
    async handle() {
      body ??= JSON.stringify(describeApi(await packageVersion()));
      return { status: 200, headers: JSON_HEADERS, body };
    },
  });
}
