/** `${NAME}` in the values of the config file. A variable may hold a secret. */
import { quote, UsageError } from '../usage-error.js';
import { isSection } from './value-types.js';

const REFERENCE = /\$(\$?)\{([A-Z_][A-Z0-9_]*)(?::-([^}]*)|([:?+=-][^}]*))?\}/g;
/** To hide a shorter value wherever it stands would garble line numbers and words. */
const LEAST_HIDDEN_LENGTH = 6;

export class Expansion {
  readonly #env: NodeJS.ProcessEnv;
  /** Maps each text that no message may show to the text that replaces it. */
  readonly #hidden = new Map<string, string>();
  readonly namesUsed = new Set<string>();

  constructor(env: NodeJS.ProcessEnv) {
    this.#env = env;
  }

  /** It runs after parsing, so a variable's text is never read as YAML, nor expanded again. */
  expand(value: unknown, origin: string): unknown {
    if (typeof value === 'string') return this.#expandText(value, origin);
    if (Array.isArray(value)) return value.map((item) => this.expand(item, origin));
    if (!isSection(value)) return value;
    return Object.fromEntries(
      Object.entries(value).map(([name, item]) => [name, this.expand(item, origin)]),
    );
  }

  /** Puts the references back in place of their values. */
  conceal(message: string): string {
    const longestFirst = [...this.#hidden].sort(([a], [b]) => b.length - a.length);
    return longestFirst.reduce((text, [shown, safe]) => text.split(shown).join(safe), message);
  }

  #expandText(written: string, origin: string): string {
    const text = written.replace(
      REFERENCE,
      (reference, escape: string, name: string, fallback?: string, unknown?: string) => {
        if (escape) return reference.slice(1);
        if (unknown !== undefined) {
          throw new UsageError(
            `${origin}: write \${${name}} or \${${name}:-default}; no other form is known`,
          );
        }
        this.namesUsed.add(name);
        // An empty variable counts as unset, here as elsewhere.
        const value = this.#env[name] || undefined;
        if (value !== undefined) this.#hide(value.trim(), `\${${name}}`);
        const result = value ?? fallback;
        if (result !== undefined) return result;
        throw new UsageError(
          `${origin} needs the variable ${name}, which is unset or empty; for the text itself, write $\${${name}}`,
        );
      },
    );
    if (text !== written) this.#hidden.set(quote(text), quote(written));
    return text;
  }

  #hide(value: string, reference: string): void {
    if (value.length < LEAST_HIDDEN_LENGTH) return;
    this.#hidden.set(value, reference).set(JSON.stringify(value).slice(1, -1), reference);
  }
}
