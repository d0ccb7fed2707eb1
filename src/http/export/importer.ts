import { constants } from 'node:buffer';
import type { Store } from '../../store/store.js';
import { BadBytes } from '../../text/decode-stream.js';
import { DecodeError } from '../../text/decode.js';
import { JsonObject, parseJson } from '../../text/json.js';
import { contentOf, LineSplitter } from '../../text/lines.js';
import type { AppContext, AppSettings } from '../context.js';
import { field, invalidField } from '../input/fields.js';
import type { HttpSpace } from '../key-spaces.js';
import { refusalOf } from '../replies/outcomes.js';
import { type Problem, Refusal } from '../replies/problem.js';
import { checkHeader, type ExportedItem, readRecord } from './format.js';

/** A key with all the holds, usages, plans and notices that it may have takes about half of these. */
const MAX_JSON_VALUES = 2 ** 15;
/** JSON may write one byte as `\u0000`. */
const CHARACTERS_PER_BYTE = 6;
/** For such a key too, however small `--max-value` is. */
const ROOM_FOR_OTHER_FIELDS = 2 ** 20;

type Expected = 'header' | 'keys' | 'nothing';

/** Where a piece of an export goes on from. The service keeps nothing between pieces. */
type Position = [line: number, applied: number, expects: Expected];

const POSITION = /^(\d{1,15})-(\d{1,15})-(header|keys|nothing)$/;

export const position = field(
  { type: 'string', pattern: POSITION.source },
  (given, name): Position => {
    const [, line, applied, expects] = (typeof given === 'string' && POSITION.exec(given)) || [];
    if (expects === undefined) throw invalidField(name, 'the "next" of the piece before', given);
    return [Number(line), Number(applied), expects as Expected];
  },
);

/** Applies an export as its text arrives, up to its first fault. */
export class Importer {
  /** Exactly this many keys from the start have taken effect. */
  applied = 0;
  private readonly store: Store;
  private readonly settings: AppSettings;
  private readonly spaces: readonly HttpSpace[];
  private readonly maxLineLength: number;
  private readonly splitter = new LineSplitter();
  private expects: Expected = 'header';
  private line = 1;
  private checked: { item: ExportedItem; line: number }[] = [];

  constructor({ store, settings }: AppContext, spaces: readonly HttpSpace[], from?: Position) {
    if (from) [this.line, this.applied, this.expects] = from;
    this.store = store;
    this.settings = settings;
    this.spaces = spaces;
    this.maxLineLength = Math.min(
      CHARACTERS_PER_BYTE * settings.maxValueBytes + ROOM_FOR_OTHER_FIELDS,
      constants.MAX_STRING_LENGTH - 2 ** 20,
    );
  }

  /** The length of the line that has yet to end. */
  get heldLength(): number {
    return this.splitter.unfinished.length;
  }

  async push(text: string): Promise<void> {
    try {
      for (const line of this.splitter.push(text)) {
        this.read(line, true);
        this.line++;
      }
      this.checkLength(this.splitter.unfinished);
    } finally {
      // Also ahead of a bad line, so that what takes effect does not depend on how the text was cut.
      await this.applyChecked();
    }
  }

  async end(): Promise<void> {
    this.read(this.splitter.unfinished, false);
    await this.applyChecked();
    if (this.expects !== 'nothing') throw cutOff();
  }

  /** In place of `end`, if another piece follows. Gives where that goes on from. */
  async endPiece(): Promise<string> {
    if (this.splitter.unfinished !== '') await this.push('\n');
    return `${this.line}-${this.applied}-${this.expects}`;
  }

  /** Says where the import stopped. Throws `error` again if it is a fault of the service. */
  problemOf(error: unknown): Problem {
    const { applied, line } = this;
    const problem = asRefusal(error).problem;
    const isOfLine = problem.code === 'invalid_argument' || problem.code === 'invalid_key';
    return {
      ...problem,
      code: isOfLine ? 'invalid_line' : problem.code,
      detail: `Stopped at line ${line}; the lines before it took effect. ${problem.detail}`,
      fields: { applied, line },
    };
  }

  private read(written: string, isWhole: boolean): void {
    this.checkLength(written);
    const text = contentOf(written);
    if (text === undefined) return;
    if (this.expects === 'nothing') {
      throw new Refusal('invalid_line', 'It follows the trailer; import one export at a time.');
    }
    const given = parseLine(text, isWhole);
    if (this.expects === 'header') {
      checkHeader(given, this.spaces);
      this.expects = 'keys';
      return;
    }
    const record = readRecord(given, this.spaces, this.settings);
    if (record.kind !== 'end') {
      this.checked.push({ item: record, line: this.line });
      return;
    }
    const found = this.applied + this.checked.length;
    if (record.count !== found) {
      throw new Refusal(
        'incomplete_export',
        `The trailer's "count" is ${record.count}, but the file has ${found}; export again, or fix it.`,
      );
    }
    this.expects = 'nothing';
  }

  private checkLength(text: string): void {
    if (text.length <= this.maxLineLength) return;
    throw new Refusal(
      'too_large',
      `The line is longer than ${this.maxLineLength} characters; shorten it, or raise --max-value.`,
    );
  }

  private async applyChecked(): Promise<void> {
    const checked = this.checked.splice(0);
    if (checked.length === 0) return;
    const { applied, failure } = await this.store.restore(checked.map(({ item }) => item));
    this.applied += applied;
    if (failure === undefined) return;
    this.line = checked[applied].line;
    throw refusalOf(failure);
  }
}

function parseLine(text: string, isWhole: boolean): JsonObject {
  let cause = 'it is not an object';
  try {
    const value = parseJson(text, MAX_JSON_VALUES);
    if (value instanceof JsonObject) return value;
  } catch (error) {
    if (!(error instanceof SyntaxError || error instanceof RangeError)) throw error;
    if (!isWhole && text.startsWith('{')) throw cutOff();
    cause = error.message;
  }
  throw new Refusal('invalid_line', `Each line of an export is one JSON object: ${cause}.`);
}

function cutOff(): Refusal {
  return new Refusal(
    'incomplete_export',
    'The file ends without its trailer, so it was cut off; export again, and send it with its line breaks.',
  );
}

function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof BadBytes) {
    return error.isAtEnd ? cutOff() : new Refusal('invalid_line', `Here ${error.message}.`);
  }
  if (error instanceof DecodeError) {
    return new Refusal('unsupported_media_type', `The body cannot be read: ${error.message}.`);
  }
  throw error;
}
