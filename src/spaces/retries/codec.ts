import { UnreadableFile } from '../../persist/frames.js';
import type { Codec } from '../../persist/records.js';

export const codec: Codec<'idempotency'> = {
  tag: 2,
  loggedAs: 'receipt',
  write: (out, { text }) => out.text(text, 4, 'utf8'),
  read(fields, expiresAtMs) {
    if (expiresAtMs === null) throw new UnreadableFile('is damaged: a record lacks its expiry');
    return { kind: 'idempotency', text: fields.text(4, 'utf8'), expiresAtMs };
  },
};
