import type { Codec } from '../../persist/records.js';

export const codec: Codec<'cache'> = {
  tag: 3,
  loggedAs: 'entry',
  write(out, entry) {
    if (entry.expiresAtMs !== null) out.double(entry.staleMs);
    out.text(entry.etag ?? '', 1, 'latin1');
    out.text(entry.contentType ?? '', 1, 'latin1');
    out.text(entry.contentEncoding ?? '', 1, 'latin1');
    out.bytes(entry.value, 4);
  },
  read: (fields, expiresAtMs) => ({
    kind: 'entry',
    expiresAtMs,
    staleMs: expiresAtMs === null ? 0 : fields.double(),
    etag: fields.text(1, 'latin1') || undefined,
    contentType: fields.text(1, 'latin1') || undefined,
    contentEncoding: fields.text(1, 'latin1') || undefined,
    value: fields.bytes(4),
  }),
};
