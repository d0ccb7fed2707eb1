import { PatternError, WILDCARD } from '../text/key-pattern.js';
import {
  DEFAULT_NAME,
  defaultSeries,
  isConstant,
  mayBeSameName,
  Rule,
  type RuleConfig,
  RuleError,
  type Series,
} from './rule.js';

export type { RuleConfig, Series };

/** Decides which keys are published, and as what. The first rule that matches a key wins. */
export class Rules {
  readonly #rules: Rule[] = [];

  /** Throws a `RuleError` for a rule that is malformed, never reached, or collides with another. */
  constructor(configs: readonly RuleConfig[]) {
    for (const [index, config] of configs.entries()) {
      try {
        this.#add(new Rule(config));
      } catch (error) {
        if (!(error instanceof RuleError || error instanceof PatternError)) throw error;
        throw new RuleError(`rule ${index + 1}: ${error.message}`);
      }
    }
  }

  /**
   * The metric under which a key's increments are totalled, or `undefined` if the key is dropped. A
   * name with a placeholder counts under the default metric, so that the number of rules bounds the
   * number of totals.
   */
  familyOf(key: string): string | undefined {
    for (const rule of this.#rules) {
      if (rule.nameGaps.length > 0) {
        if (rule.apply(key)) return DEFAULT_NAME;
      } else if (rule.pattern.fits(key)) {
        return rule.drops ? undefined : (rule.name ?? DEFAULT_NAME);
      }
    }
    return DEFAULT_NAME;
  }

  seriesOf(key: string): Series {
    for (const rule of this.#rules) {
      const series = rule.apply(key);
      if (series) return series;
    }
    return defaultSeries(key);
  }

  #add(rule: Rule): void {
    for (const [index, earlier] of this.#rules.entries()) {
      if (hides(earlier, rule)) {
        throw new RuleError(`is never reached, as rule ${index + 1} takes all its keys`);
      }
      if (collide(earlier, rule)) {
        throw new RuleError(
          `collides with rule ${index + 1}; give it another name, or the same labels with a fixed one that differs`,
        );
      }
    }
    this.#rules.push(rule);
  }
}

function hides({ pattern, nameGaps }: Rule, later: Rule): boolean {
  if (nameGaps.length > 0) return false;
  const { literals, gaps } = later.pattern;
  if (gaps.length === 0) return pattern.fits(literals[0]);
  const isPrefix = pattern.gaps.join() === WILDCARD && pattern.literals[1] === '';
  if (isPrefix) return literals[0].startsWith(pattern.literals[0]);
  return (
    JSON.stringify(literals) === JSON.stringify(pattern.literals) &&
    gaps.every((gap, at) => gap !== WILDCARD || pattern.gaps[at] === WILDCARD)
  );
}

function collide(a: Rule, b: Rule): boolean {
  if (a.name === undefined || b.name === undefined || !mayBeSameName(a.name, b.name)) return false;
  // Plain StatsD has no label names: it tells labels apart by their place.
  const namesOf = ({ labels }: Rule): string => labels.map(([name]) => name).join();
  if (namesOf(a) !== namesOf(b)) return true;
  return !a.labels.some(([, value], at) => {
    const other = b.labels[at][1];
    return isConstant(value) && isConstant(other) && value !== other;
  });
}
