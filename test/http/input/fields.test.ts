import { expect, test } from 'vitest';
import { objectSchema } from '../../../src/http/input/fields.js';
import { SET_FIELDS } from '../../../src/spaces/counters/http/arguments.js';

test('the declaration that checks arguments also gives their JSON Schema', () => {
  expect(objectSchema(SET_FIELDS)).toMatchObject({
    type: 'object',
    properties: { value: { format: 'int64', description: 'The new value.' }, ttl: {}, expect: {} },
    required: ['value'],
    additionalProperties: false,
  });
});
