/** Refuses misspelt options, since a JavaScript caller has no compiler to catch them. */
import { TallycacheError } from './errors.js';

/** Names that mean just what an option does, in lower case and without `_` or `-`. Only they get a hint. */
const SYNONYMS: Readonly<Record<string, RegExp>> = {
  ttl: /^([ep]x|revalidate|seconds|minutes|ms|(cache|std|default|key)ttl|(ttl|p?expir(e|es|y|ation)(in|after|ttl)?|maxage|life(time|span)|duration|window|timetolive|(cache|gc)time)(in)?(ms|millis(econds)?|s|sec(ond)?s?|minutes|hours|days)?)$/,
  expiresAt: /^(p?expir[a-z]{0,5}at|[ep]xat|until)$/,
  per: /^(period|interval|timewindow|(window|duration|ttl)(ms|s|sec(ond)?s?)?)$/,
  limit: /^(max|points|quota|rate)$/,
  burst: /^capacity$/,
  cost: /^(by|amount|weight|tokens|n)$/,
  tz: /^(time)?zone$/,
  onError: /^fail(open|closed?|mode)$/,
  stale: /^(swr|(stale(ttl|for|whilerevalidate)?|grace(period)?)(ms|s|sec(ond)?s?)?)$/,
  by: /^(amount|step|delta|inc|incr|incr(ement)?by|increment|add|count|cost|weight|points|quantity|n)$/,
  max: /^(limit|maximum|maxvalue|cap)$/,
  min: /^(minimum|minvalue|floor)$/,
  ifAbsent: /^(nx|ifnotexists|ifmissing)$/,
  ifMatch: /^(etag|cas)$/,
  expect: /^expected(value)?$/,
  contentType: /^(type|mime(type)?)$/,
  timeoutMs: /^timeout(millis)?$/,
  outageMs: /^outage(millis)?$/,
  holdMs: /^hold(time|for)?$/,
  waitMs: /^wait(time|timeout)?$/,
  signal: /^abort(signal)?$/,
  idempotencyKey: /^idempoten(t|cy|ce)(key|id|token)$/,
  url: /^(baseurl|host|endpoint|uri)$/,
  retries: /^(retry(count|attempts)?|maxretries)$/,
};

/** Names, in lower case, that may or may not mean an option. They are refused without a hint. */
const RELATED_NAMES: Readonly<Record<string, RegExp>> = {
  ttl: /^(ttl.|.+ttl$|exp$|p?expir(?!.*at$)|max_?age|life(time|span)|duration|window|time_?to_?live|(cache|gc)_?time)/,
  expiresAt: /^p?expir.*at$/,
  per: /^(window.+|duration.*|ttl.*)$/,
  onError: /^fail/,
  stale: /^(stale.|grace)/,
  by: /^value$/,
  ifAbsent: /^if_?none_?match$/,
  expect: /^expected/,
  contentType: /^mime/,
  timeoutMs: /^timeout/,
  holdMs: /^hold/,
  waitMs: /^wait/,
  signal: /^abort/,
  idempotencyKey: /^idempoten/,
  pageSize: /^limit$/,
  retries: /^(retry|max_?retries)/,
};

/** Words that would put a condition on a delete. */
const CONDITION =
  /^(if(?! (exists|absent)$)|unless|only|when|where|while|except|exclude|keep|skip|not)\b|\b(tags?|labels?|filters?|predicate|conditions?|expect(ed)?|etag|cas|versions?|revision|match(es|ing)?|equals?|value|older|newer|before|after|since|until|expired|stale only|dry|dryrun|simulate|preview|soft|snapshot|lease|namespaces?|ns|scope|group|rules?|policy|policies|fields?)\b/;
/** Words that would choose among the keys of a clear. */
const SELECTION =
  /\b(keys?|ids?|names?|patterns?|glob|regexp?|wildcard|like|search|query|selector|prefix(es)?|suffix(es)?|starts?|ends?|starting|ending|begins?|contains|containing|includes?|including|excludes?|excluding|ignore|omit|without|preserve|from|to|range|between|[gl]te?|above|below|over|under|than|min|max|limit|count|top|first|last|oldest|newest|offset|cursor|age|idle|unused|stale|type|kind|category|tenant|owner|user|account|bucket|partition|shard|db|depth|recursive|exact|per|window|only|zero|empty)\b/;
/** Names that hold one of those words but describe the call, not its keys. They are allowed. */
const ABOUT_THE_CALL =
  /^(idempotency key|(request|trace|span|correlation|user) id|max (retries|pending))$/;

/** Words in their own right, though one letter away from `match`. */
const NOT_A_TYPO = /^[bcpw]atch$/;

const EXAMPLES: Readonly<Record<string, string>> = { ttl: "{ ttl: '60s' }", by: '{ by: 5 }' };

/**
 * Gives a check for one call's options. `names` lists them, the most used first. An unknown name is
 * refused if it looks like a mistake for an option that was not given. Other names pass,
 * since a program may hand one object to several calls.
 */
export function optionsCheck(...names: string[]): (options: unknown) => void {
  const known = new Set([...names, 'signal', 'timeoutMs', 'outageMs']);
  return (options) => {
    const isSignal = typeof options === 'object' && options !== null && 'aborted' in options;
    if (!isRecord(options) || isSignal) {
      const [first] = isSignal ? ['signal'] : known;
      const rule = `The options must be an object, as in ${EXAMPLES[first] ?? `{ ${first}: … }`}.`;
      throw new TallycacheError('invalid_argument', rule);
    }
    for (const name in options) {
      if (known.has(name) || options[name] === undefined) continue;
      const meant = [...known].find((option) => isMistakeFor(option, name));
      if (meant === undefined || options[meant] !== undefined) continue;
      const synonym = [...known].find((option) => isSynonymOf(option, name));
      throw noSuchOption(name, adviceOn(name, synonym));
    }
  };
}

/** For a delete of one key. To ignore a condition would delete what the caller meant to keep. */
export function deleteCheck(...names: string[]): (options: unknown) => void {
  return refusingWords([CONDITION], names);
}

/** For a delete of many keys. */
export function clearCheck(...names: string[]): (options: unknown) => void {
  return refusingWords([CONDITION, SELECTION], names);
}

function refusingWords(patterns: RegExp[], names: string[]): (options: unknown) => void {
  const check = optionsCheck(...names);
  return (options) => {
    check(options);
    for (const name in options as object) {
      if (names.includes(name) || (options as Record<string, unknown>)[name] === undefined)
        continue;
      const words = name
        .replace(/([a-z\d])([A-Z])/g, '$1 $2')
        .replace(/[_-]/g, ' ')
        .toLowerCase();
      if (!ABOUT_THE_CALL.test(words) && patterns.some((pattern) => pattern.test(words)))
        throw noSuchOption(name, 'it would not narrow this delete, so nothing was deleted');
    }
  };
}

function noSuchOption(name: string, advice: string): TallycacheError {
  const rule = `There is no option ${JSON.stringify(name)}; ${advice}.`;
  return new TallycacheError('invalid_argument', rule);
}

function adviceOn(name: string, synonym: string | undefined): string {
  if (synonym !== undefined)
    return `write "${synonym}"${synonym in EXAMPLES ? `, as in ${EXAMPLES[synonym]}` : ''}`;
  return /^(idempoten|dedup).*(ttl|expir|window)/i.test(name)
    ? "the service's --idempotency-ttl says how long a key is remembered"
    : 'leave it out, or see the reference for the options of this call';
}

/** For a call with no options of its own. */
export const checkCallOptions = optionsCheck('timeoutMs');

function isRecord(value: unknown): value is Record<string, unknown> {
  return (
    typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date)
  );
}

function isMistakeFor(option: string, name: string): boolean {
  return isSynonymOf(option, name) || (RELATED_NAMES[option]?.test(name.toLowerCase()) ?? false);
}

function isSynonymOf(option: string, name: string): boolean {
  const plain = name.toLowerCase().replace(/[_-]/g, '');
  const wanted = option.toLowerCase();
  // Among short names, one letter tells `min` from `max`.
  const isTypo =
    sorted(plain) === sorted(wanted) || (wanted.length > 3 && differsByOneEdit(plain, wanted));
  return (isTypo && !NOT_A_TYPO.test(plain)) || (SYNONYMS[option]?.test(plain) ?? false);
}

function sorted(text: string): string {
  return [...text].sort().join('');
}

function differsByOneEdit(a: string, b: string): boolean {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const [restA, restB] = [a.slice(at + 1), b.slice(at + 1)];
  return restA === restB || a.slice(at) === restB || restA === b.slice(at);
}
