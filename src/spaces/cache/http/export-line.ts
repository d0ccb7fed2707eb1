/** An entry in an export. Its ETag is left out, since an ETag belongs to one service. */
import { isUtf8 } from 'node:buffer';
import { EXPIRING_LINE_FIELDS } from '../../../http/export/format.js';
import { optional, readArguments } from '../../../http/input/fields.js';
import { wholeNumber } from '../../../http/input/kinds.js';
import type { ExportLine } from '../../../http/key-spaces.js';
import { jsonMembers } from '../../../http/replies/reply.js';
import { MAX_DURATION_MS } from '../../../store/bounds.js';
import { checkValueSize, contentHeader, toValue, VALUE_FIELDS } from './arguments.js';

/** A longer value goes out as Base64 in pieces of this size, which is a multiple of three. */
const PIECE_BYTES = 3 * 2 ** 18;

const FIELDS = {
  ...EXPIRING_LINE_FIELDS,
  ...VALUE_FIELDS,
  contentEncoding: optional(contentHeader, 'The Content-Encoding to store.'),
  staleMs: optional(wholeNumber(0, MAX_DURATION_MS), 'How long it is kept past its expiry.'),
};

export const exportLine: ExportLine<'cache'> = {
  version: 1,
  *write({ kind, key, value, contentType, contentEncoding, expiresAtMs, staleMs }) {
    const members = jsonMembers({ kind, key, contentType, contentEncoding, expiresAtMs, staleMs });
    const bytes = Buffer.from(value.buffer, value.byteOffset, value.length);
    if (bytes.length <= PIECE_BYTES && isUtf8(bytes)) {
      yield `{${members},"value":${JSON.stringify(bytes.toString())}}\n`;
      return;
    }
    yield `{${members},"valueBase64":"`;
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      yield bytes.toString('base64', at, at + PIECE_BYTES);
    }
    yield '"}\n';
  },
  read(given, settings) {
    const args = readArguments(FIELDS, given);
    const { key, contentType, contentEncoding, expiresAtMs = null, staleMs = 0 } = args;
    const value = toValue(args);
    checkValueSize(value, settings);
    return { kind: 'entry', key, value, contentType, contentEncoding, expiresAtMs, staleMs };
  },
};
