/** A pattern that cannot be used. Its message is one line, for the user. */
export class PatternError extends Error {}

export const WILDCARD = '*';
const TOKEN = /\\(.)|\{([^{}]*)\}|(.)/gsu;

/** Literal text with gaps, `{name}` or `*`. A match never backtracks, whatever the key. */
export class KeyPattern {
  /** The name of each gap. There is a literal, perhaps empty, before and after each. */
  readonly gaps: string[] = [];
  readonly literals = [''];
  /** Where each gap ends in the key that last fitted. */
  readonly #ends: number[] = [];

  constructor(text: string) {
    for (const [, escaped, name, plain] of text.matchAll(TOKEN)) {
      if (plain === '{' || plain === '}' || plain === '\\') {
        throw new PatternError(`match has a stray ${plain}; write \\${plain} for the character`);
      }
      if (name === WILDCARD) throw new PatternError('write * without braces');
      if (name !== undefined || plain === WILDCARD) this.#addGap(name ?? WILDCARD);
      else this.literals[this.gaps.length] += escaped ?? plain;
    }
  }

  /** A gap runs up to the next literal, and only a `*` may be empty. */
  fits(key: string): boolean {
    const { gaps, literals } = this;
    if (!key.startsWith(literals[0])) return false;
    let at = literals[0].length;
    for (let gap = 0; gap < gaps.length; gap++) {
      const next = literals[gap + 1];
      const earliest = gaps[gap] === WILDCARD ? at : at + 1;
      const isLast = gap === gaps.length - 1;
      const end = isLast ? key.length - next.length : key.indexOf(next, earliest);
      if (end < earliest || (isLast && !key.endsWith(next))) return false;
      this.#ends[gap] = end;
      at = end + next.length;
    }
    return at === key.length;
  }

  /** Gives the text that fills each gap, or `undefined` if the key does not fit. */
  match(key: string): string[] | undefined {
    if (!this.fits(key)) return undefined;
    return this.#ends.map((end, gap) => key.slice(this.#startOf(gap), end));
  }

  /** Gives the key with each `*` left empty, or `undefined` if it does not fit. */
  withoutWildcards(key: string): string | undefined {
    if (!this.fits(key)) return undefined;
    const { gaps } = this;
    let text = '';
    let at = 0;
    for (let gap = 0; gap < gaps.length; gap++) {
      if (gaps[gap] !== WILDCARD) continue;
      text += key.slice(at, this.#startOf(gap));
      at = this.#ends[gap];
    }
    return text + key.slice(at);
  }

  #startOf(gap: number): number {
    return (gap === 0 ? 0 : this.#ends[gap - 1]) + this.literals[gap].length;
  }

  #addGap(name: string): void {
    if (this.gaps.length > 0 && this.literals.at(-1) === '') {
      throw new PatternError('match needs some text between two placeholders');
    }
    if (name !== WILDCARD && this.gaps.includes(name)) {
      throw new PatternError('match uses a placeholder twice');
    }
    this.gaps.push(name);
    this.literals.push('');
  }
}
