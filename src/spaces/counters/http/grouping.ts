/**
 * How a pattern puts keys into groups. A group is known by its text: any of its keys, with each `*`
 * left empty. A gap ends at the first place where the next literal stands, so matching that text
 * gives the same labels again, and no two groups share a text.
 *
 * A head is the part of a key before the first `*`. A group's text has the head of its keys, and no
 * head starts with another. So keys and groups both ascend head by head.
 */
import { endOfPrefix, justAfter } from '../../../text/key-order.js';
import { type KeyPattern, WILDCARD } from '../../../text/key-pattern.js';

export class Grouping {
  private readonly pattern: KeyPattern;
  private readonly firstWildcard: number;
  /** A named gap follows a `*`, so the keys of several groups are mixed under one head. */
  private readonly mixesGroups: boolean;
  /** The only `*` ends the pattern, so a group's keys are those that start with its text. */
  private readonly groupsByPrefix: boolean;
  private lastText: string | undefined;

  constructor(pattern: KeyPattern) {
    const { gaps, literals } = pattern;
    this.pattern = pattern;
    this.firstWildcard = gaps.indexOf(WILDCARD);
    this.mixesGroups =
      this.firstWildcard >= 0 && gaps.slice(this.firstWildcard).some((gap) => gap !== WILDCARD);
    this.groupsByPrefix =
      this.firstWildcard >= 0 && this.firstWildcard === gaps.length - 1 && literals.at(-1) === '';
  }

  /** `undefined` if the key is in no group. */
  textOf(key: string): string | undefined {
    const { lastText } = this;
    // Most keys in order are in the group of the one before. `startsWith` takes twice as long.
    if (this.groupsByPrefix && lastText !== undefined && key.indexOf(lastText) === 0)
      return lastText;
    return (this.lastText = this.pattern.withoutWildcards(key));
  }

  labelsOf(text: string): [name: string, value: string][] {
    const fills = this.pattern.match(text) as string[];
    return this.pattern.gaps.flatMap((gap, at) => (gap === WILDCARD ? [] : [[gap, fills[at]]]));
  }

  /** No key of a later group is below this. */
  startAfter(text: string): string | undefined {
    return this.mixesGroups ? this.headOf(text) : this.endAfter(text);
  }

  /** Every key of this group and the earlier ones is below this, unless it is `undefined`. */
  endAfter(text: string): string | undefined {
    return this.firstWildcard < 0 ? justAfter(text) : endOfPrefix(this.headOf(text));
  }

  private headOf(text: string): string {
    const { literals } = this.pattern;
    const fills = (this.pattern.match(text) as string[]).slice(0, this.firstWildcard);
    return literals[0] + fills.map((fill, at) => fill + literals[at + 1]).join('');
  }
}
