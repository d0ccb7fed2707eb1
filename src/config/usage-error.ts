/** A mistake in the command line, the environment or the config file. Its message is one line. */
export class UsageError extends Error {}

/** Runs `check`, and turns a `Fault` into a `UsageError` whose message starts with `prefix`. */
export function asUsageError<T>(
  Fault: new (...args: never[]) => Error,
  prefix: string,
  check: () => T,
): T {
  try {
    return check();
  } catch (error) {
    throw error instanceof Fault ? new UsageError(`${prefix} ${error.message}`) : error;
  }
}

const MAX_QUOTED_CHARACTERS = 200;

/** Shows the user's text on one line, whatever it holds. */
export function quote(text: string): string {
  const cut = text.length > MAX_QUOTED_CHARACTERS;
  return JSON.stringify(cut ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}...` : text);
}

/** Shows a mistyped name without what follows it: `token:abc`, with no space, is one YAML key. */
export function quoteName(text: string): string {
  return quote(text.replace(/([:=\s]).+/s, '$1...'));
}

/** Suggests a known name that differs only by case, punctuation or a typo, or else --help. */
export function suggest(name: string, known: string[], command = 'serve'): string {
  const letters = (text: string): string => text.toLowerCase().replace(/[^a-z]/g, '');
  const given = letters(name);
  // Short names get less leeway, since two of them may differ by only a letter or two.
  const slips = given.length < 4 ? [0] : given.length < 8 ? [0, 1] : [0, 1, 2];
  const match = slips
    .map((most) => known.find((candidate) => isWithinSlips(letters(candidate), given, most)))
    .find((candidate) => candidate !== undefined);
  return match ? `did you mean ${match}?` : `see tallycache ${command} --help`;
}

/** A slip is a letter added, left out, changed, or swapped with the next. */
function isWithinSlips(a: string, b: string, most: number): boolean {
  if (a === b || most === 0) return a === b;
  let at = 0;
  while (a[at] === b[at]) at++;
  const steps = [
    [1, 0],
    [0, 1],
    [1, 1],
  ];
  if (a[at] === b[at + 1] && a[at + 1] === b[at]) steps.push([2, 2]);
  return steps.some(([inA, inB]) => isWithinSlips(a.slice(at + inA), b.slice(at + inB), most - 1));
}
