/** Text for a person at a terminal. */

/** Control characters, and characters that reorder or break a line. */
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;
const LOG_LINE = /^\{"level":"(\w+)","time":\d+,"pid":/;
const COLOURS: Record<string, number | undefined> = { info: 32, warn: 33, error: 31, fatal: 31 };
const GREY = 90;

interface LogRecord extends Record<string, unknown> {
  level: string;
  time: number;
  msg?: string;
  err?: { stack?: unknown };
}

/** Escapes as JSON does, so one line of JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (unit) => {
    return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

/** `printable`, but line feeds and tabs stay. */
export function printableLines(text: string): string {
  return text.replace(/[^\n\t]+/g, printable);
}

/** Gives `undefined` for other lines on standard output, such as those of an EMF sink. */
export function levelOfLine(line: string): string | undefined {
  return LOG_LINE.exec(line)?.[1];
}

/** How lines are shown on `stream`: readably on a terminal, and as they are anywhere else. */
export function rendererFor(stream: NodeJS.WriteStream): (line: string) => string {
  if (!stream.isTTY) return (line) => line;
  const hasColours = stream.hasColors();
  return (line) => readableLine(line, hasColours);
}

export function readableLine(line: string, hasColours: boolean): string {
  if (levelOfLine(line) === undefined) return printableLines(line);
  const paint = (colour: number, text: string): string =>
    hasColours ? `\x1b[${colour}m${text}\x1b[0m` : text;
  const { level, time, msg = '', ...fields } = JSON.parse(line) as LogRecord;
  const stack = typeof fields.err?.stack === 'string' ? fields.err.stack : undefined;
  const hidden = ['pid', 'hostname', ...(stack ? ['err'] : [])];
  const pairs = Object.entries(fields)
    .filter(([name]) => !hidden.includes(name))
    .map(([name, value]) => `${paint(GREY, `${printable(name)}=`)}${showField(value)}`);
  const head = [
    paint(GREY, new Date(time).toTimeString().slice(0, 8)),
    paint(COLOURS[level] ?? GREY, level.toUpperCase().padEnd(5)),
    printable(String(msg)),
    ...pairs,
  ];
  // Indented, so that no text inside an error can pass for a log line.
  const trace = stack?.split('\n').map((frame) => `    ${printable(frame)}\n`) ?? [];
  return `${head.join(' ')}\n${trace.join('')}`;
}

function showField(value: unknown): string {
  const isWord = typeof value === 'string' && /^[^\s"=]+$/.test(value);
  return printable(isWord ? value : JSON.stringify(value));
}
