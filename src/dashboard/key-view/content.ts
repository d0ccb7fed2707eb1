/** Works out what an entry's bytes are, and how to show them. */
import { bytes } from '../shared/format.js';

const MAX_SHOWN_BYTES = 256 * 1024;
const MAX_HEX_BYTES = 512;

/** By Content-Encoding. */
const FORMATS = new Map<string, CompressionFormat>([
  ['gzip', 'gzip'],
  ['x-gzip', 'gzip'],
  ['deflate', 'deflate'],
]);
/** A browser unpacks these only as it downloads them. */
const DOWNLOAD_CODINGS = ['br', 'zstd'];

const CONTROL = /(?![\t\n\f\r])\p{Cc}/u;

type Bytes = Uint8Array<ArrayBuffer>;

export interface ContentHeaders {
  contentType?: string;
  contentEncoding?: string;
}

export interface Content {
  about: string;
  text: string;
}

export async function contentOf(
  stored: Bytes,
  { contentType: type = '', contentEncoding: encoding = '' }: ContentHeaders,
  download: () => Promise<ReadableStream<Bytes>>,
): Promise<Content> {
  if (stored.length === 0) return { about: 'The value is empty.', text: '' };
  const codings = encoding
    .toLowerCase()
    .split(/\s*,\s*/)
    .filter((name) => name !== '' && name !== 'identity');
  if (codings.length === 0) return describe(stored, type, '');
  const formats = codings.flatMap((name) => FORMATS.get(name) ?? []);
  const isInPage = formats.length === codings.length;
  if (!isInPage && !DOWNLOAD_CODINGS.includes(codings.join()))
    return asHex(stored, `Encoded as ${encoding}, which this page cannot unpack`);
  try {
    let stream = isInPage ? new Blob([stored]).stream() : await download();
    for (const format of formats.reverse())
      stream = stream.pipeThrough(new DecompressionStream(format));
    return describe(await readStart(stream), type, `, unpacked from ${encoding}`);
  } catch {
    const fault = isInPage ? 'Damaged' : 'Damaged, or unknown to this browser';
    return asHex(stored, `${fault}: it is marked as ${encoding}, but cannot be unpacked`);
  }
}

/** Stops once it has more than is shown, since a small value can unpack to gigabytes. */
async function readStart(stream: ReadableStream<Bytes>): Promise<Bytes> {
  const reader = stream.getReader();
  const chunks: Bytes[] = [];
  for (let size = 0; size <= MAX_SHOWN_BYTES;) {
    const { done, value } = await reader.read();
    if (done) break;
    chunks.push(value);
    size += value.length;
  }
  reader.cancel().catch(() => {});
  return new Uint8Array(await new Blob(chunks).arrayBuffer());
}

function describe(value: Bytes, type: string, origin: string): Content {
  const shown = value.subarray(0, MAX_SHOWN_BYTES);
  const isCut = shown.length < value.length;
  for (const charset of charsetsOf(shown, type)) {
    const text = decode(shown, charset, isCut);
    if (text === undefined || CONTROL.test(text)) continue;
    const cut = isCut
      ? ` It is longer, and only the first ${bytes(MAX_SHOWN_BYTES)} are shown.`
      : '';
    return { about: `Text in ${charset}${origin}.${cut}`, text };
  }
  return asHex(value, `Binary${origin}`);
}

/** The likeliest first. */
function charsetsOf(value: Bytes, type: string): string[] {
  const declared = /;\s*charset="?([\w.:-]+)/i.exec(type)?.[1].toUpperCase();
  const mark = (value[0] << 8) | value[1];
  // Any bytes pass for Latin-1, so it takes more to believe that.
  const isMostlyAscii = value.filter((byte) => byte < 0x80).length >= value.length / 2;
  return [
    mark === 0xfffe && /^text\//i.test(type) && 'UTF-16LE',
    mark === 0xfeff && /^text\//i.test(type) && 'UTF-16BE',
    declared,
    'UTF-8',
    (isMostlyAscii || /^text\//i.test(type)) && 'Latin-1',
  ].filter((charset) => typeof charset === 'string');
}

/** Gives nothing for a charset that is unknown, or that the bytes are not in. */
function decode(value: Bytes, charset: string, isCut: boolean): string | undefined {
  try {
    const label = charset === 'Latin-1' ? 'latin1' : charset;
    return new TextDecoder(label, { fatal: true }).decode(value, { stream: isCut });
  } catch {
    return undefined;
  }
}

function asHex(value: Bytes, kind: string): Content {
  const shown = value.subarray(0, MAX_HEX_BYTES);
  const part = shown.length < value.length ? `The first ${MAX_HEX_BYTES} bytes` : 'The bytes';
  const text = Array.from(shown, (byte) => byte.toString(16).padStart(2, '0')).join(' ');
  return { about: `${kind}. ${part} are shown in hexadecimal.`, text };
}
