const LINE_BREAK = /\r\n?|\n/;
const BLANK = /^[ \t]*$/;
const BYTE_ORDER_MARK = 0xfeff;
const SPACE = 0x20;

/** Cuts text that arrives in slices into lines, which may end in LF, CRLF or CR. */
export class LineSplitter {
  /** What follows the last line break. The caller bounds it. */
  unfinished = '';
  private endedInReturn = false;

  /** Gives the lines that this slice completes. */
  push(slice: string): string[] {
    if (slice === '') return [];
    // A CRLF that straddles two slices is one line break.
    const fresh = this.endedInReturn && slice.startsWith('\n') ? slice.slice(1) : slice;
    this.endedInReturn = slice.endsWith('\r');
    const lines = fresh.split(fresh.includes('\r') ? LINE_BREAK : '\n');
    lines[0] = this.unfinished + lines[0];
    this.unfinished = lines.pop() ?? '';
    return lines;
  }
}

/** Gives `undefined` for a blank line. Files joined by `cat` bring their byte-order marks along. */
export function contentOf(line: string): string | undefined {
  if (line === '') return undefined;
  const first = line.charCodeAt(0);
  if (first > SPACE && first !== BYTE_ORDER_MARK) return line;
  const text = first === BYTE_ORDER_MARK ? line.slice(1) : line;
  return BLANK.test(text) ? undefined : text;
}
