import { expect, test } from 'vitest';
import { SPACES } from '../../src/spaces/index.js';

// Otherwise one space would load another's records, which shows only at a restart.
test('each kind of stored record has a tag of its own, from 1 to 12', () => {
  const tags = Object.values(SPACES.modules).flatMap(({ codec }) =>
    codec.extended ? [codec.tag, codec.extended.tag] : [codec.tag],
  );
  expect(tags).toEqual([...new Set(tags)]);
  expect(Math.min(...tags)).toBeGreaterThanOrEqual(1);
  expect(Math.max(...tags)).toBeLessThanOrEqual(12);
});
