import { TextDecoder } from 'node:util';
import { encodingOf, openDecoder } from './decode.js';

/** Enough for any byte-order mark, and to tell UTF-16 in text that starts with ASCII. */
const HEAD_BYTES = 4;

const REPLACEMENT = '\ufffd';
/** Marks bad bytes. It starts with a NUL, which no valid text holds. */
const BAD_BYTES_MARK = `\0${REPLACEMENT}`;
export const BAD_BYTES_FAULT =
  'the text is not valid UTF-8, or in the encoding that it declares; save it as UTF-8';

/** Thrown for bad bytes. They come right after the text that the stream has yielded so far. */
export class BadBytes extends Error {
  /** The stream ended in the middle of a character. */
  readonly isAtEnd: boolean;

  constructor({ encoding }: TextDecoder, isAtEnd: boolean) {
    super(`the text is not valid ${encoding.toUpperCase()}; save it as UTF-8`);
    this.isAtEnd = isAtEnd;
  }
}

/** `decodeText` for a stream that starts with ASCII. All text before a fault is given first. */
export async function* decodeStream(
  chunks: AsyncIterable<Buffer>,
  charset?: string,
): AsyncGenerator<string, void> {
  let decoders: TextDecoder[] | undefined;
  for await (const chunk of withHead(chunks, HEAD_BYTES)) {
    // A decoder does not say where it failed, so a second one stays a chunk behind to replay it.
    decoders ??= [0, 1].map(() => openDecoder(encodingOf(chunk, charset)));
    const [ahead, behind] = decoders;
    const text = tryDecode(ahead, chunk);
    if (text === undefined) {
      yield textBeforeFault(behind, chunk);
      throw new BadBytes(ahead, false);
    }
    tryDecode(behind, chunk);
    yield text;
  }
  if (decoders && tryDecode(decoders[0]) === undefined) throw new BadBytes(decoders[0], true);
}

/**
 * `decodeStream` that goes on after bad bytes, and leaves a mark for `textFault` in their place. From
 * the first fault on, a U+FFFD that the text really holds is marked too.
 */
export async function* decodeAroundFaults(
  chunks: AsyncIterable<Buffer>,
  charset?: string,
): AsyncGenerator<string, void> {
  const marked = (text: string): string => text.replaceAll(REPLACEMENT, BAD_BYTES_MARK);
  let lenient: TextDecoder | undefined;
  let strict: TextDecoder[] = [];
  for await (const chunk of withHead(chunks, HEAD_BYTES)) {
    if (!lenient) {
      strict = [0, 1].map(() => openDecoder(encodingOf(chunk, charset)));
      lenient = new TextDecoder(strict[0].encoding);
    }
    const text = lenient.decode(chunk, { stream: true });
    if (strict.length === 0) {
      yield marked(text);
    } else if (strict.every((decoder) => tryDecode(decoder, chunk) !== undefined)) {
      yield text;
    } else {
      const sound = textBeforeFault(strict[1], chunk);
      strict = [];
      yield sound + marked(text.slice(sound.length));
    }
  }
  if (lenient) yield marked(lenient.decode());
}

/** Says why a line is not text, if it is not. */
export function textFault(line: string): string | undefined {
  if (!line.includes('\0')) return undefined;
  if (line.includes(BAD_BYTES_MARK)) return BAD_BYTES_FAULT;
  return 'it holds a NUL, as binary data does; save it as UTF-8 text';
}

/** Yields the same bytes. The first chunk has `headBytes` or more, unless the stream is shorter. */
export async function* withHead(
  chunks: AsyncIterable<Buffer>,
  headBytes: number,
): AsyncGenerator<Buffer, void> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes: Buffer = head ? Buffer.concat([head, chunk]) : chunk;
    head = head && bytes.length < headBytes ? bytes : undefined;
    if (head === undefined) yield bytes;
  }
  if (head?.length) yield head;
}

/** Without bytes, it ends the stream. */
function tryDecode(decoder: TextDecoder, bytes?: Buffer): string | undefined {
  try {
    return decoder.decode(bytes, { stream: bytes !== undefined });
  } catch {
    return undefined;
  }
}

function textBeforeFault(decoder: TextDecoder, bytes: Buffer): string {
  let text = '';
  for (let at = 0; at < bytes.length; at++) {
    const more = tryDecode(decoder, bytes.subarray(at, at + 1));
    if (more === undefined) break;
    text += more;
  }
  return text;
}
