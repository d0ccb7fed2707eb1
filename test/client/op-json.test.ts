import { expect, test } from 'vitest';
import { opJson } from '../../src/client/batching/op-json.js';
import { seeded } from '../support/seeded.js';

test(
  'an op is written as JSON.stringify would, whichever came before it',
  seeded(({ pick }) => {
    for (let round = 0; round < 2000; round++) {
      const op = pick(['limit.take', 'limit.peek']);
      const key = pick(['a', 'b:1', '"', 'é\n\\']);
      const value = () => pick([undefined, undefined, 1, '1']);
      const fields = pick([undefined, { limit: value(), cost: value() }, { cost: value() }]);
      expect(opJson(op, key, fields)).toBe(JSON.stringify({ op, key, ...fields }));
    }
  }),
);
