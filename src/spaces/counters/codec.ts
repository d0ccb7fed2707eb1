import type { Codec } from '../../persist/records.js';

export const codec: Codec<'counters'> = {
  tag: 1,
  loggedAs: 'counter',
  write: (out, { value }) => out.int64(value),
  read: (fields, expiresAtMs) => ({ kind: 'counter', value: fields.int64(), expiresAtMs }),
};
