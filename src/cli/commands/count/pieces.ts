/** Input of any size is checked, and sent in pieces of whole lines or rows. */
import type { CountLinesOptions } from '../../../client/index.js';
import { decompressStream } from '../../../http/input/body.js';
import { Refusal } from '../../../http/replies/problem.js';
import { BAD_BYTES_FAULT, decodeAroundFaults } from '../../../text/decode-stream.js';
import { DecodeError } from '../../../text/decode.js';
import { TableError } from '../../../text/table/options.js';
import { Failure } from '../../exit.js';
import { CHARSET_HINT } from '../input.js';

export interface Piece {
  text: string;
  /** How the service is to read it. */
  options?: CountLinesOptions;
  /** Turns the number of a line in `text` into its number in the whole input. */
  lineOf: (line: number) => number;
  /** The number of the first line after this piece. */
  nextLine: number;
}

export class BadLine extends Failure {
  readonly line: number;

  constructor(line: number, cause: string) {
    super(`line ${line}: ${cause}${cause === BAD_BYTES_FAULT ? `, ${CHARSET_HINT}` : ''}`);
    this.line = line;
  }
}

/** No line after it can be read, so it cannot be skipped. */
export class BadInput extends BadLine {}

/** Gives pieces and bad lines in the order of the input, however that was chunked. */
export interface Cutter {
  /** The first line that it has not finished with. */
  readonly line: number;
  push(text: string, isLast: boolean): Iterable<Piece | BadLine>;
}

export async function* readPieces(
  chunks: AsyncIterable<Buffer>,
  charset: string | undefined,
  cutter: Cutter,
): AsyncGenerator<Piece | BadLine, void> {
  try {
    for await (const text of decodeAroundFaults(decompressStream(chunks, undefined), charset)) {
      yield* cutter.push(text, false);
    }
    yield* cutter.push('', true);
  } catch (error) {
    if (error instanceof TableError) throw new BadInput(error.line, error.message);
    if (error instanceof DecodeError) throw new BadInput(cutter.line, error.message);
    if (error instanceof Refusal) {
      throw new BadInput(cutter.line, 'the gzip data is damaged or cut off');
    }
    throw error;
  }
}
