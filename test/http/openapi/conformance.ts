import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect } from 'vitest';
import { describeApi } from '../../../src/service/routes.js';

const MEANINGFUL_HEADERS = ['ETag', 'Cache-Status', 'Idempotent-Replayed', 'Retry-After'];

export const DOCUMENT = JSON.parse(JSON.stringify(describeApi('0')));

const ajv = new Ajv2020({ strict: false, validateFormats: false });
const validators = new WeakMap();
const PATHS = Object.keys(DOCUMENT.paths).map((path) => ({
  pattern: new RegExp(`^${path.replace('{id}/', '[^/]*/').replace(/\{.*/, '.*')}$`),
  operations: DOCUMENT.paths[path],
}));

/** The document lets a reply gain fields. Here, a field that it does not name is drift. */
function closed(schema) {
  return JSON.parse(JSON.stringify(schema), (_name, value) => {
    if (value?.$ref) return closed(DOCUMENT.components.schemas[value.$ref.split('/').at(-1)]);
    return value?.properties && value.required ? { ...value, additionalProperties: false } : value;
  });
}

export function errorsAgainst(schema, value) {
  if (!validators.has(schema)) validators.set(schema, ajv.compile(closed(schema)));
  const validate = validators.get(schema);
  return validate(value) ? [] : validate.errors;
}

/** Fails unless the document has this reply: its status, headers, media type and body. */
export function expectDocumented(method, target, { status, headers, bytes }) {
  const path = target.split('?')[0];
  const operation = PATHS.find(({ pattern }) => pattern.test(path))?.operations[
    method === 'HEAD' ? 'get' : method.toLowerCase()
  ];
  const label = `the declaration of ${method} ${path.slice(0, 60)}, for a ${status}`;
  if (operation === undefined) return expect(status, label).toBeGreaterThanOrEqual(400);

  const response = operation.responses[status];
  expect(response, label).toBeDefined();
  const sent = MEANINGFUL_HEADERS.filter((name) => name.toLowerCase() in headers);
  expect(Object.keys(response.headers ?? {}), label).toEqual(expect.arrayContaining(sent));
  if (response.content === undefined) return expect(bytes.length, label).toBe(0);
  if ('*/*' in response.content) return;

  const type = headers['content-type'].split(';')[0];
  expect(Object.keys(response.content), label).toContain(type);
  if (method === 'HEAD') return;
  const body = /[/+]json$/.test(type) ? JSON.parse(bytes.toString()) : bytes.toString();
  expect(errorsAgainst(response.content[type].schema, body), `${label} ${body.code ?? ''}`).toEqual(
    [],
  );
}
