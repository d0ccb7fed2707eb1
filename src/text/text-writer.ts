const USUAL_BYTES = 16 * 1024;
const MAX_ASCII = 0x7f;
const ZERO = 0x30;
const MAX_DIGITS = 16;
/** Past this length the native encoder beats a loop. */
const MAX_LOOP_CHARS = 48;

/**
 * Builds a text as UTF-8, in a buffer that is used again. Printing numbers, joining strings and
 * encoding the result would each be a call into V8's runtime.
 */
export class TextWriter {
  byteLength = 0;
  private bytes = Buffer.allocUnsafeSlow(USUAL_BYTES);
  /** The same bytes, for copying a word at a time. */
  words = new Int32Array(this.bytes.buffer);

  clear(): this {
    this.byteLength = 0;
    if (this.bytes.length > USUAL_BYTES) this.resize(USUAL_BYTES);
    return this;
  }

  text(text: string): this {
    if (text.length <= MAX_LOOP_CHARS && this.tryAscii(text)) return this;
    this.reserve(Buffer.byteLength(text));
    this.byteLength += this.bytes.write(text, this.byteLength);
    return this;
  }

  /** As a template literal would print it. */
  number(value: number): this {
    if (!Number.isSafeInteger(value) || value < 0) return this.text(`${value}`);
    this.reserve(MAX_DIGITS);
    const { bytes, byteLength: start } = this;
    let end = start + 1;
    for (let bound = 10; bound <= value; bound *= 10) end++;
    for (let at = end - 1, rest = value; at >= start; at--) {
      const tens = Math.floor(rest / 10);
      bytes[at] = ZERO + (rest - tens * 10);
      rest = tens;
    }
    this.byteLength = end;
    return this;
  }

  bigint(value: bigint): this {
    const rounded = Number(value);
    return Number.isSafeInteger(rounded) ? this.number(rounded) : this.text(`${value}`);
  }

  toString(): string {
    return this.bytes.toString('utf8', 0, this.byteLength);
  }

  private tryAscii(text: string): boolean {
    const { length } = text;
    this.reserve(length);
    const { bytes, byteLength } = this;
    for (let at = 0; at < length; at++) {
      const code = text.charCodeAt(at);
      if (code > MAX_ASCII) return false;
      bytes[byteLength + at] = code;
    }
    this.byteLength += length;
    return true;
  }

  private reserve(moreBytes: number): void {
    const wanted = this.byteLength + moreBytes;
    if (wanted > this.bytes.length) this.resize(2 ** Math.ceil(Math.log2(wanted)));
  }

  private resize(capacityBytes: number): void {
    const bytes = Buffer.allocUnsafeSlow(capacityBytes);
    this.bytes.copy(bytes, 0, 0, this.byteLength);
    this.bytes = bytes;
    this.words = new Int32Array(bytes.buffer);
  }
}
