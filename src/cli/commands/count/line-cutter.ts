import { Refusal } from '../../../http/replies/problem.js';
import { readLines } from '../../../spaces/counters/http/bulk/lines.js';
import { textFault } from '../../../text/decode-stream.js';
import { LineSplitter } from '../../../text/lines.js';
import { BadLine, type Cutter, type Piece } from './pieces.js';

/** Far past the longest valid line, so the check refuses whatever is cut off here. */
const MAX_UNFINISHED_LENGTH = 64 * 1024;

export interface LineRules {
  fromLine: number;
  /** Bad lines are left out, so they need not end a piece. */
  skipsBadLines: boolean;
  /** Sees the good lines before they are sent. */
  inspect?: (lines: string[], firstLine: number) => void;
}

export class LineCutter implements Cutter {
  line = 1;
  readonly #rules: LineRules;
  readonly #splitter = new LineSplitter();
  /** The start of the unfinished line was too long, and has been passed on already. */
  #isInLongLine = false;

  constructor(rules: LineRules) {
    this.#rules = rules;
  }

  *push(text: string, isLast: boolean): Generator<Piece | BadLine, void> {
    const { fromLine, skipsBadLines, inspect } = this.#rules;
    const all = this.#split(text, isLast);
    const firstLine = Math.max(this.line, fromLine);
    const lines = all.slice(firstLine - this.line);
    this.line += all.length;

    let stop: BadLine | undefined;
    // Nearly every piece is good as a whole.
    const whole = lines.join('\n');
    const isGood = findFault(whole) === undefined;
    for (let at = 0; !isGood && at < lines.length; at++) {
      const cause = findFault(lines[at]);
      if (cause === undefined) continue;
      const isHeader = firstLine + at === 1 && /^[^\t]+\t\p{L}/u.test(lines[at]);
      const hint = isHeader ? '; if it is the header of a table, add --format tsv' : '';
      const bad = new BadLine(firstLine + at, cause + hint);
      if (skipsBadLines) {
        // Left blank, so that the lines after it keep their numbers.
        lines[at] = '';
        yield bad;
      } else {
        lines.length = at;
        stop = bad;
      }
    }
    if (lines.length > 0) {
      inspect?.(lines, firstLine);
      const lineOf = (line: number): number => firstLine + line - 1;
      yield { text: isGood ? whole : lines.join('\n'), lineOf, nextLine: firstLine + lines.length };
    }
    if (stop) yield stop;
  }

  #split(text: string, isLast: boolean): string[] {
    const splitter = this.#splitter;
    const lines = splitter.push(text);
    if (this.#isInLongLine) this.#isInLongLine = lines.shift() === undefined;
    if (!this.#isInLongLine) {
      this.#isInLongLine = splitter.unfinished.length > MAX_UNFINISHED_LENGTH;
      if (this.#isInLongLine || (isLast && splitter.unfinished !== ''))
        lines.push(splitter.unfinished);
    }
    if (this.#isInLongLine) splitter.unfinished = '';
    return lines;
  }
}

/** Checks lines with the service's own reader, and says what is wrong with them, if anything. */
function findFault(text: string): string | undefined {
  const fault = textFault(text);
  if (fault !== undefined) return fault;
  try {
    const check = readLines(Buffer.from(text), 'utf-8');
    while (!check.next().done);
    return undefined;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return error.message.replace(/^On line \d+, |\.$/g, '');
  }
}
