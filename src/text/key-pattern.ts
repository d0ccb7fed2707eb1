/** A rule that cannot be used. Its message is one line, for the user. */
export class RuleError extends Error {}

export const WILDCARD = '*';
const TOKEN = /\\(.)|\{([^{}]*)\}|(.)/gsu;

/** Literal text with gaps, `{name}` or `*`. A match never backtracks, whatever the key. */
export class KeyPattern {
  /** The name of each gap. There is a literal, perhaps empty, before and after each. */
  readonly gaps: string[] = [];
  readonly literals = [''];

  constructor(text: string) {
    for (const [, escaped, name, plain] of text.matchAll(TOKEN)) {
      if (plain === '{' || plain === '}' || plain === '\\') {
        throw new RuleError(`match has a stray ${plain}; write \\${plain} for the character`);
      }
      if (name === WILDCARD) throw new RuleError('write * without braces');
      if (name !== undefined || plain === WILDCARD) this.#addGap(name ?? WILDCARD);
      else this.literals[this.gaps.length] += escaped ?? plain;
    }
  }

  /**
   * Gives the text that fills each gap, or `undefined` if the key does not match. A gap runs up to
   * the next literal, and only a `*` may be empty.
   */
  match(key: string): string[] | undefined {
    const { gaps, literals } = this;
    if (!key.startsWith(literals[0])) return undefined;
    const fills: string[] = [];
    let at = literals[0].length;
    for (let gap = 0; gap < gaps.length; gap++) {
      const next = literals[gap + 1];
      const earliest = gaps[gap] === WILDCARD ? at : at + 1;
      const end = gap === gaps.length - 1 ? key.length - next.length : key.indexOf(next, earliest);
      if (end < earliest || !key.startsWith(next, end)) return undefined;
      fills.push(key.slice(at, end));
      at = end + next.length;
    }
    return at === key.length ? fills : undefined;
  }

  #addGap(name: string): void {
    if (this.gaps.length > 0 && this.literals.at(-1) === '') {
      throw new RuleError('match needs some text between two placeholders');
    }
    if (name !== WILDCARD && this.gaps.includes(name)) {
      throw new RuleError('match uses a placeholder twice');
    }
    this.gaps.push(name);
    this.literals.push('');
  }
}
