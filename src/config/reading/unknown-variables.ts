import { FLAG_ENTRIES, variableOf } from '../settings.js';
import { quoteName, suggest } from '../usage-error.js';

const OURS = /^tally[_-]?cache[_-]/i;
/** Those of the commands and the tests, and what Kubernetes sets for each Service nearby. */
const OF_OTHERS = /^TALLYCACHE_(?:URL|CA|SEED|SOAK)$|_SERVICE_(?:HOST|PORT)|_PORT_\d+_/;

/** A misspelt variable would leave its setting at the default, without a word. */
export function warningsOfVariables(env: NodeJS.ProcessEnv, used: ReadonlySet<string>): string[] {
  const known = FLAG_ENTRIES.map(([key]) => variableOf(key));
  return (
    Object.entries(env)
      .filter(([name, value]) => value && OURS.test(name) && !/^(?:tcp|udp):\/\//.test(value))
      .filter(([name]) => !known.includes(name) && !used.has(name) && !OF_OTHERS.test(name))
      // On Windows, a name in any case is the variable itself.
      .filter(([name, value]) => name === name.toUpperCase() || env[name.toUpperCase()] !== value)
      .map(([name]) => {
        const hint = suggest(name.replace(/_NO_/, '_'), known);
        return `the variable ${quoteName(name)} is not a setting, and is ignored; ${hint}`;
      })
  );
}
