import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { BodyBuffer, discard, keepable } from '../../../src/http/input/body-buffer.js';

function gather(sent) {
  const body = new BodyBuffer(8 * 2 ** 20);
  for (let at = 0; at < sent.length; at += 65_521) body.append(sent.subarray(at, at + 65_521));
  return body.take();
}

test.each([0, 1, 100_001, 2 ** 19, 2 ** 19 + 1, 8 * 2 ** 20])(
  'a body of %d bytes that is to be kept outlives a discard',
  (length) => {
    const sent = randomBytes(length);
    const kept = keepable(gather(sent));
    discard(kept);
    expect(kept.equals(sent)).toBe(true);
  },
);

test('discarding a large body frees its pages', () => {
  const body = gather(randomBytes(3_000_000));
  expect(body).toHaveLength(3_000_000);
  discard(body);
  expect(body.buffer.byteLength).toBe(0);
});
