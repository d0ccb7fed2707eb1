import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { getSystemErrorMap } from 'node:util';
import type * as Yaml from 'yaml';
import { DecodeError, decodeText } from '../../text/decode.js';
import { quote, UsageError } from '../usage-error.js';

const MAX_CONFIG_BYTES = 2 ** 20;
const STRING_OR_COMMENT = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"|\/\/.*|\/\*[^]*?\*\//g;

interface ConfigEntry {
  name: string;
  /** Text, null, or lists and objects of those. */
  value: unknown;
  line: number;
}

/** Reads the top-level entries of a YAML or JSON file. */
export function readConfigFile(path: string): ConfigEntry[] {
  const text = withoutJsonComments(readText(path).replace(/\r\n?/g, '\n'));
  // Loaded here, so that a start without a config file does not pay for loading the parser.
  const yaml = createRequire(import.meta.url)('yaml') as typeof Yaml;
  const { isMap, isNode, isScalar, LineCounter, parseDocument } = yaml;
  const lineCounter = new LineCounter();
  // Every scalar but null stays text, so that a token such as 007 or 1e3 is kept as written.
  const document = parseDocument(text, {
    schema: 'failsafe',
    customTags: ['null'],
    logLevel: 'error',
    lineCounter,
  });
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const refuse = (offset: number, cause: string): UsageError =>
    new UsageError(`${quote(path)} line ${lineAt(offset)}: ${cause}`);

  const [fault] = [...document.errors, ...document.warnings];
  if (fault) {
    // The parser's own message quotes the file, which may hold a token.
    const cause = fault.code.toLowerCase().replaceAll('_', ' ');
    throw refuse(fault.pos[0], `not valid YAML or JSON (${cause})${hintAt(text, fault.pos[0])}`);
  }
  const { contents } = document;
  if (contents === null || (isScalar(contents) && contents.value === null)) return [];
  if (!isMap(contents)) throw refuse(contents.range[0], 'expected settings such as "port: 7070"');

  return contents.items.map(({ key, value }) => {
    const offset = key.range[0];
    if (!isScalar(key)) throw refuse(offset, 'expected the name of a setting');
    try {
      const plain: unknown = isNode(value) ? value.toJS(document) : null;
      return { name: String(key.value), value: plain, line: lineAt(offset) };
    } catch {
      throw refuse(offset, 'an alias cannot be resolved; quote a value that starts with *');
    }
  });
}

/** Throws unless reading the file again would give the settings as somebody meant them. */
export function checkRereadable(path: string): void {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats === undefined) return;
  // A pipe could block for ever, or look empty.
  if (!stats.isFile()) throw new UsageError(`${quote(path)} is no file that can be read again`);
  // A file is empty for a moment while it is being written.
  if (stats.size === 0)
    throw new UsageError(`${quote(path)} is empty; to have no policy, write "limits: {}"`);
}

/** Blanks out comments, so that lines keep their numbers. YAML stays, as its values may hold `//`. */
function withoutJsonComments(text: string): string {
  const bare = text.replace(STRING_OR_COMMENT, (part) =>
    part.startsWith('"') ? part : part.replace(/[^\n]/g, ' '),
  );
  try {
    // JSON with comments usually allows trailing commas too.
    JSON.parse(bare.replace(/,(?=\s*[\]}])/g, ''));
    return bare;
  } catch {
    return text;
  }
}

function hintAt(text: string, offset: number): string {
  const lines = text.split('\n');
  const comment = lines.findIndex((line) =>
    /(?:^|\s)\/[/*]/.test(line.replace(/"[^"]*"|#.*/g, '')),
  );
  if (comment >= 0) {
    return `; line ${comment + 1} has a comment, which must start with # unless the rest is valid JSON`;
  }
  const line = lines[text.slice(0, offset).split('\n').length - 1];
  return line.includes('${') ? '; inside [ ] or { }, put quotes around a value with ${NAME}' : '';
}

function readText(path: string): string {
  try {
    return decodeText(readBounded(path));
  } catch (error) {
    if (error instanceof DecodeError) throw new UsageError(`${quote(path)}: ${error.message}`);
    const cause = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1];
    if (cause) throw new UsageError(`cannot read the config file ${quote(path)}: ${cause}`);
    throw error;
  }
}

/** The file may be a pipe, whose size is not known beforehand. */
function readBounded(path: string): Buffer {
  const buffer = Buffer.alloc(MAX_CONFIG_BYTES + 1);
  const fd = openSync(path, 'r');
  try {
    for (let length = 0; length < buffer.length;) {
      const read = readSync(fd, buffer, length, buffer.length - length, null);
      if (read === 0) return buffer.subarray(0, length);
      length += read;
    }
    throw new UsageError(`the config file ${quote(path)} is larger than 1mb`);
  } finally {
    closeSync(fd);
  }
}
