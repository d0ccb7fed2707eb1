// Besides these, `send` checks every reply of the HTTP suite against the document.
import { Validator } from '@seriousme/openapi-schema-validator';
import { expect, test } from 'vitest';
import manifest from '../../../package.json' with { type: 'json' };
import { STATUS_BY_CODE } from '../../../src/http/replies/problem.js';
import { ROUTES } from '../../../src/service/routes.js';
import { startApp } from '../support.js';
import { DOCUMENT, errorsAgainst, expectDocumented } from './conformance.js';

const operationOf = ({ method, path }) => DOCUMENT.paths[path][method.toLowerCase()];

test('serves a valid OpenAPI 3.1 document', async () => {
  const { send } = await startApp();
  const { json } = await send('GET /openapi.json');
  const validator = new Validator();
  expect(await validator.validate(structuredClone(json))).toEqual({ valid: true });
  expect(validator.version).toBe('3.1');
  expect(json.info.version).toBe(manifest.version);
  expect(json.paths).toEqual(DOCUMENT.paths);
});

test('gives each route an id of its own, and each problem a route', () => {
  const operations = ROUTES.map(operationOf);
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(ROUTES.length);
  const text = JSON.stringify(operations);
  const unlisted = Object.keys(STATUS_BY_CODE).filter((code) => !text.includes(`"${code}"`));
  expect(unlisted).toEqual(['method_not_allowed']);
});

test('describes arguments, guards and access', () => {
  const { post } = DOCUMENT.paths['/v1/counters/{key}'];
  expect(post.parameters.map((it) => `${it.in} ${it.name}`).join()).toBe(
    'path key,query by,query ttl,query expiresAt,query min,query max,query hold,query holdId,query settle,query force,query session,query sequence,query nonce,query key,header Idempotency-Key',
  );
  expect(post.security).toContainEqual({ token: [] });
  expect(DOCUMENT.paths['/healthz'].get.security).toEqual([]);
});

test('the schema of a batch and the service agree on its example, and on a typo', async () => {
  const { send } = await startApp();
  const { schema, example } =
    DOCUMENT.paths['/v1/batch'].post.requestBody.content['application/json'];
  expect(errorsAgainst(schema, example)).toEqual([]);
  expect((await send('POST /v1/batch', example)).status).toBe(200);
  const typo = { ops: [{ op: 'counter.increment', key: 'a', bye: 1 }] };
  expect(errorsAgainst(schema, typo)).not.toEqual([]);
  expect((await send('POST /v1/batch', typo)).status).toBe(400);
});

test.each([
  ['a missing field', 200, { value: 1 }],
  ['a new field', 200, { value: 1, ttlMs: null, more: 1 }],
  ['another type', 200, { value: '1', ttlMs: null }],
  ['a new status', 202, { value: 1, ttlMs: null }],
  ['a new code', 409, { status: 409, title: '', code: 'lease_lost', detail: '' }],
])('the check of replies notices %s', (_name, status, body) => {
  const headers = {
    'content-type': status < 400 ? 'application/json' : 'application/problem+json',
  };
  const reply = { status, headers, bytes: Buffer.from(JSON.stringify(body)) };
  expect(() => expectDocumented('POST', '/v1/counters/a', reply)).toThrow(/the declaration of/);
});
