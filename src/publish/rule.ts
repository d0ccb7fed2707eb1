import { quote } from '../text/quote.js';
import { KeyPattern, WILDCARD } from '../text/key-pattern.js';

/** A rule that cannot be used. Its message is one line, for the user. */
export class RuleError extends Error {}

export interface RuleConfig {
  match: string;
  name?: string;
  labels?: Record<string, string>;
  drop?: boolean;
}

/** The metric name and labels that a key is published under. No two keys share a series. */
export interface Series {
  name: string;
  /** Sorted by name. No value is empty. */
  labels: [name: string, value: string][];
}

export const DEFAULT_NAME = 'tallycache_counter';

/** These bounds let the longest StatsD line fit in one datagram. */
const MAX_LABELS = 8;
const MAX_NAME_LENGTH = 100;
const LABEL_NAME = /^[a-z][a-z0-9_]{0,31}$/;
const RESERVED_LABELS = ['overflow', 'le', 'quantile'];
const NAME = /^[a-z][a-z0-9]*(_([a-z0-9]+|\{\w+\}))*$/;
const NAME_WORD = /^[a-z0-9]+$/;
const PLACEHOLDER = /\{(\w+)\}/g;
const LABEL_TEMPLATE = /^[^{}]*(\{\w+\}[^{}]*)?$/;

export function defaultSeries(key: string): Series {
  return { name: DEFAULT_NAME, labels: [['key', key]] };
}

/** Every gap of a rule's pattern ends up in the name or a label, so two keys never merge. */
export class Rule {
  readonly pattern: KeyPattern;
  readonly drops: boolean;
  /** The metric's name without `_total`, an ending that only Prometheus gets. */
  readonly name: string | undefined;
  readonly labels: Series['labels'] = [];
  /** The indexes of the pattern's gaps that appear in the name. */
  readonly nameGaps: number[] = [];

  constructor({ match, name, labels, drop = false }: RuleConfig) {
    this.pattern = new KeyPattern(match);
    this.drops = drop;
    if (name === undefined) {
      if (labels) throw new RuleError('labels need a name as well');
      return;
    }
    if (drop) throw new RuleError('a rule that drops keys takes no name');
    this.name = name.replace(/_total$/, '');
    checkName(this.name);

    const { gaps } = this.pattern;
    if (gaps.includes(WILDCARD)) {
      throw new RuleError('* would merge keys into one series; use a {placeholder}');
    }
    const used = [name, ...Object.values(labels ?? {})].flatMap(placeholdersOf);
    const unknown = used.find((placeholder) => !gaps.includes(placeholder));
    if (unknown) throw new RuleError(`match has no placeholder ${quote(unknown)}`);
    this.nameGaps = placeholdersOf(name).map((placeholder) => gaps.indexOf(placeholder));
    this.labels = Object.entries(labels ?? {});
    for (const gap of gaps) if (!used.includes(gap)) this.labels.push([gap, `{${gap}}`]);
    this.labels.sort(([a], [b]) => (a < b ? -1 : 1));
    checkLabels(this.labels, this.name);
  }

  /** `undefined` if the rule is not for this key. */
  apply(key: string): Series | undefined {
    const fills = this.pattern.match(key);
    if (fills === undefined) return undefined;
    if (this.name === undefined) return defaultSeries(key);
    if (!this.nameGaps.every((gap) => NAME_WORD.test(fills[gap]))) return undefined;
    const fill = (template: string): string =>
      template.replace(PLACEHOLDER, (_, gap: string) => fills[this.pattern.gaps.indexOf(gap)]);
    const name = fill(this.name);
    if (name.length > MAX_NAME_LENGTH) return undefined;
    return { name, labels: this.labels.map(([label, template]) => [label, fill(template)]) };
  }
}

/** A placeholder in a name stands for one word, so names can be compared word by word. */
export function mayBeSameName(first: string, second: string): boolean {
  const [a, b] = [first.split('_'), second.split('_')];
  return (
    a.length === b.length &&
    a.every((word, at) => word === b[at] || !isConstant(word) || !isConstant(b[at]))
  );
}

export function isConstant(template: string): boolean {
  return !template.includes('{');
}

function placeholdersOf(template: string): string[] {
  return [...template.matchAll(PLACEHOLDER)].map(([, name]) => name);
}

function checkName(name: string): void {
  if (!NAME.test(name) || name.length > MAX_NAME_LENGTH) {
    throw new RuleError(
      `name must be lower-case words joined by _, up to ${MAX_NAME_LENGTH} characters; any word but the first may be a {placeholder}`,
    );
  }
  if (name.split('_')[0] === 'tallycache') {
    throw new RuleError("names that start with tallycache collide with the service's own");
  }
}

function checkLabels(labels: Series['labels'], name: string): void {
  if (labels.length > MAX_LABELS) throw new RuleError(`at most ${MAX_LABELS} labels are allowed`);
  for (const [at, [label, template]] of labels.entries()) {
    const refuse = (cause: string): RuleError => new RuleError(`label ${quote(label)} ${cause}`);
    if (!LABEL_NAME.test(label)) {
      throw refuse('must be 1 to 32 lower-case letters, digits or _, and start with a letter');
    }
    if (RESERVED_LABELS.includes(label)) throw refuse('is reserved');
    if (label === labels[at + 1]?.[0]) throw refuse('collides with the placeholder of that name');
    // In an EMF line, a label and the metric's name are fields of the same object.
    if (mayBeSameName(label, name)) throw refuse('collides with the name of the metric');
    if (template === '' || !template.isWellFormed() || !LABEL_TEMPLATE.test(template)) {
      throw refuse('must be some text with at most one {placeholder}');
    }
  }
}
