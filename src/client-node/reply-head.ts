/** A strict subset of HTTP/1.1's replies: whatever it accepts, every parser frames the same way. */

export const TOKEN = "[!#$%&'*+.^_`|~\\w-]+";
const FIELD = `${TOKEN}:[\\t -~\\x80-\\xff]*`;
export const FIELD_LINE = new RegExp(`^${FIELD}$`);
const HEAD = new RegExp(`^HTTP/1\\.[01] [1-9]\\d\\d(?: [\\t -~\\x80-\\xff]*)?(?:\\r\\n${FIELD})*$`);
const LENGTH = /^\d{1,15}$/;
/** Some versions of Node's parser do not take a tab after these values for white space. */
const TAB_AFTER_FRAMING = /\n(?:content-length|transfer-encoding):[\t ]*\w+ *\t/;
const CLOSE = /(?:^|,)[\t ]*close[\t ]*(?:,|$)/i;
const KEEP_ALIVE = /^keep-alive$/i;
const TIMEOUT = /\btimeout=(\d+)/i;

export function malformed(what: string): Error {
  return new Error(`the reply has ${what}`);
}

export class ReplyHead {
  readonly status: number;
  /** How the body ends: after so many bytes, with its last chunk, or with the connection. */
  readonly framing: number | 'chunked' | 'close';
  /** Whether another request may follow on the connection. */
  readonly isPersistent: boolean;
  /** How long the server says that it keeps an idle connection. */
  readonly keepAliveMs: number | undefined;
  readonly text: string;
  private readonly lowerCase: string;

  /** Takes a head in Latin-1, without the empty line. Throws if its framing is in doubt. */
  constructor(text: string) {
    if (!HEAD.test(text)) throw malformed('a head that breaks the rules of HTTP/1.1');
    this.text = text;
    this.lowerCase = text.toLowerCase();
    const status = (this.status = Number(text.slice(9, 12)));
    const isOld = text[7] === '0';
    const declared = this.declaredFraming(isOld);
    const hasBody = status >= 200 && status !== 204 && status !== 304;
    // The sender may go on to send the body that it must not have.
    const mayOverrun = !hasBody && declared !== 0 && declared !== 'close';
    this.framing = hasBody ? declared : 0;
    const connection = this.get('connection') ?? '';
    const staysOpen = isOld ? KEEP_ALIVE.test(connection) : !CLOSE.test(connection);
    this.isPersistent = staysOpen && !mayOverrun && this.framing !== 'close';
    if (status === 101 || (status < 200 && !this.isPersistent))
      throw malformed(`a status ${status} that no final reply can follow`);
    const seconds = TIMEOUT.exec(this.get('keep-alive') ?? '')?.[1];
    this.keepAliveMs = seconds === undefined ? undefined : 1000 * Number(seconds);
  }

  /** `name` is in lower case. A call reads one or two headers, so they are not split beforehand. */
  get(name: string): string | null {
    const { text, lowerCase } = this;
    let value: string | null = null;
    for (let at = 0; (at = lowerCase.indexOf(name, at + 1)) > 0;) {
      if (text[at - 1] !== '\n' || text[at + name.length] !== ':') continue;
      const end = text.indexOf('\r', at);
      const part = trimmed(text, at + name.length + 1, end < 0 ? text.length : end);
      value = value === null ? part : `${value}, ${part}`;
    }
    return value;
  }

  /** A header that is sent twice has a comma in its value, and so is refused. */
  private declaredFraming(isOld: boolean): ReplyHead['framing'] {
    const length = this.get('content-length');
    const coding = this.get('transfer-encoding');
    if (coding === null && length === null) return 'close';
    if (!TAB_AFTER_FRAMING.test(this.lowerCase)) {
      if (coding === null && LENGTH.test(length ?? '')) return Number(length);
      if (length === null && coding?.toLowerCase() === 'chunked' && !isOld) return 'chunked';
    }
    throw malformed('a length that is in doubt');
  }
}

/** `trim` would take a no-break space too. */
function trimmed(text: string, start: number, end: number): string {
  while (text[start] === ' ' || text[start] === '\t') start++;
  while (end > start && (text[end - 1] === ' ' || text[end - 1] === '\t')) end--;
  return text.slice(start, end);
}
