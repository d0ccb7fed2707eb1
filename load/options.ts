import { parseArgs } from 'node:util';
import type { Target } from './proof/http.js';
import type { Scenario } from './proof/scenario.js';
import { SCENARIOS } from './scenarios/index.js';

export const HELP = `Usage: npm run load -- [options]

Proves under load that tallycache loses no update.

Options:
  --quick            a short run, for CI
  --only NAME        run only these scenarios (repeat it, or separate names with commas)
  --url URL          use a running service instead of starting the built one; only keys
                     made by this run are touched, and they are deleted afterwards
                     (repeat it for instances that share their state)
  --token TOKEN      the bearer token of the service at --url
  -h, --help         show this text

Scenarios:
${SCENARIOS.map(({ name, summary }) => `  ${name.padEnd(19)}${summary}`).join('\n')}

Exit code: 0 if every check holds, 1 if one fails, 2 if the proof could not start.`;

export interface Options {
  readonly help: boolean;
  readonly size: 'full' | 'quick';
  readonly scenarios: Scenario[];
  readonly target?: Target;
}

export function parseOptions(args: string[]): Options {
  const { values } = parseArgs({
    args,
    options: {
      quick: { type: 'boolean' },
      only: { type: 'string', multiple: true },
      url: { type: 'string', multiple: true },
      token: { type: 'string' },
      help: { type: 'boolean', short: 'h', default: false },
    },
  });
  const { quick, only, url, token, help } = values;
  if (token !== undefined && !url) throw new Error('--token needs --url');
  if (token !== undefined && !/^[ -~]+$/.test(token)) {
    throw new Error('--token must be printable ASCII, and not empty');
  }
  return {
    help,
    size: quick ? 'quick' : 'full',
    scenarios: only ? pickScenarios(only.flatMap((names) => names.split(','))) : SCENARIOS,
    target: url && { urls: [...new Set(url.map(parseOrigin))], token },
  };
}

function pickScenarios(names: string[]): Scenario[] {
  const known = SCENARIOS.map(({ name }) => name);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new Error(`--only: there is no scenario "${unknown}"; choose from ${known.join(', ')}`);
  }
  return SCENARIOS.filter(({ name }) => names.includes(name));
}

function parseOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.href !== `${url.origin}/`) {
    throw new Error('--url takes a scheme, host and port only, such as http://127.0.0.1:7070');
  }
  return url.origin;
}
