/** Gathers what was given for each setting: in flags, variables, the config file or an object. */
import { parseArgs } from 'node:util';
import { FLAG_ENTRIES, flagOf, SETTING_ENTRIES, type SettingKey, variableOf } from '../settings.js';
import { quote, quoteName, suggest, UsageError } from '../usage-error.js';
import { readConfigFile } from './config-file.js';
import type { Expansion } from './expansion.js';
import { isSection } from './value-types.js';

/** One mention of a setting. */
export interface Given {
  key: SettingKey;
  value: unknown;
  /** Names the setting the way the user wrote it, for messages. */
  origin: string;
}

/** Gives the folder from which a relative path starts: the config file's, or the current one. */
export type FolderOf = (given: Given) => string;

/** The last mention of any of these settings, which is the one that counts. */
export function lastOf(given: Given[], ...keys: SettingKey[]): Given | undefined {
  return given.findLast(({ key }) => keys.includes(key));
}

/** In the order given, repeats included. */
export function fromFlags(args: string[]): Given[] {
  const byFlag = new Map(FLAG_ENTRIES.map((entry) => [flagOf(entry[0]), entry]));
  const takingValues = [...byFlag].filter(([, [, setting]]) => setting.type.placeholder);
  const options = Object.fromEntries(
    takingValues.map(([flag]) => [flag.slice(2), { type: 'string' as const }]),
  );
  // Not strict: its own messages run to several lines, and repeat arguments that may be secret.
  const { tokens } = parseArgs({ args, options, strict: false, tokens: true });

  return tokens.map((token) => {
    if (token.kind !== 'option') {
      throw new UsageError(
        `argument ${token.index + 1} after serve belongs to no flag; write --flag VALUE or --flag=VALUE`,
      );
    }
    const flag = token.rawName;
    const entry = byFlag.get(flag);
    if (!entry) {
      throw new UsageError(`unknown flag ${quoteName(flag)}; ${suggest(flag, [...byFlag.keys()])}`);
    }
    const [key, { type, isOnByDefault }] = entry;
    if (isOnByDefault) {
      if (token.value !== undefined) throw new UsageError(`${flag} takes no value`);
      return { key, value: 'false', origin: flag };
    }
    const tookNextFlag = !token.inlineValue && token.value?.startsWith('--');
    if (type.placeholder && (token.value === undefined || tookNextFlag)) {
      throw new UsageError(`${flag} needs a value: ${type.expected}`);
    }
    return { key, value: token.value ?? 'true', origin: flag };
  });
}

/** An empty variable counts as unset, because Compose passes an unset one on as empty. */
export function fromVariables(env: NodeJS.ProcessEnv): Given[] {
  return FLAG_ENTRIES.flatMap(([key, { ignoredVariable }]) => {
    const origin = variableOf(key);
    const value = env[origin];
    return value && !ignoredVariable?.test(value) ? [{ key, value, origin }] : [];
  });
}

export function fromFile(path: string, expansion: Expansion): Given[] {
  return readConfigFile(path)
    .flatMap(({ name, value, line }) => fromKey(name, value, `${quote(path)} line ${line}`))
    .map((given) => ({ ...given, value: expansion.expand(given.value, given.origin) }));
}

export function fromObject(object: unknown): Given[] {
  if (!isSection(object)) throw new UsageError('startServer takes an object such as { port: 0 }');
  return Object.entries(object).flatMap(([name, value]) =>
    fromKey(name, asInFile(value), 'startServer'),
  );
}

function fromKey(name: string, value: unknown, place: string): Given[] {
  const settings = SETTING_ENTRIES.filter(([, setting]) => !setting.notInFile);
  const key = settings.find(([key, { fileAlias }]) => name === key || name === fileAlias)?.[0];
  if (!key) {
    const keys = settings.map(([key]) => key);
    throw new UsageError(`${place}: unknown key ${quoteName(name)}; ${suggest(name, keys)}`);
  }
  return value === null ? [] : [{ key, value, origin: `${place}: ${name}` }];
}

/** In a file, every scalar is text. */
function asInFile(value: unknown): unknown {
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (value instanceof URL) return value.href;
  if (Array.isArray(value)) return value.map(asInFile);
  if (!isSection(value)) return value ?? null;
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, asInFile(item)]));
}

const OURS = /^tally[_-]?cache[_-]/i;
/** Variables that other commands or the tests read, or that Kubernetes sets for each Service. */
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
