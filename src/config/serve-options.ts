import { dirname, resolve } from 'node:path';
import type { Policies, ServiceOptions } from '../runtime/options.js';
import { resolveCredentials } from './credentials.js';
import { resolvePolicies } from './limit-policies.js';
import { resolveLoaders } from './loaders.js';
import { inspectMachine, type Machine } from './machine.js';
import { resolvePublication } from './publication/publication.js';
import { checkRereadable } from './reading/config-file.js';
import { Expansion } from './reading/expansion.js';
import {
  type FolderOf,
  fromFile,
  fromFlags,
  fromObject,
  fromVariables,
  type Given,
  lastOf,
  warningsOfVariables,
} from './reading/sources.js';
import { isSection, readAs } from './reading/value-types.js';
import { SETTING_ENTRIES, type Settings } from './settings.js';
import { defaultMemoryBytes, defaultWorkers, resolveOverload } from './sizing.js';
import { resolveStore } from './store/store-options.js';
import { resolveTestClock } from './test-clock.js';
import { UsageError } from './usage-error.js';

/** A flag wins over a variable, a variable over the config file, and the file over the default. */
export function resolveServeOptions(
  args: string[],
  env: NodeJS.ProcessEnv,
  machine: Machine,
): ServiceOptions {
  return withExpansion(env, (expansion) => {
    const options = resolveGiven(
      [...fromVariables(env), ...fromFlags(args)],
      env,
      expansion,
      machine,
    );
    const warnings = [
      ...warningsOfVariables(env, expansion.namesUsed),
      ...(options.warnings ?? []),
    ];
    return warnings.length > 0 ? { ...options, warnings } : options;
  });
}

/** For objects with the config file's keys, of which the later ones win. A reload reads them again. */
export function resolveObjectOptions(objects: unknown[], memoryBytes: number): ServiceOptions {
  const read = (): Given[] => objects.map(withoutClock).flatMap(fromObject);
  const options = withExpansion(process.env, (expansion) =>
    resolveGiven(read(), process.env, expansion, inspectMachine(), memoryBytes),
  );
  const clock = objects.filter(isSection).findLast((object) => 'clock' in object)?.clock;
  return {
    ...options,
    readPolicies: () => resolvePolicies(read()),
    testClockMs: resolveTestClock(clock, options),
  };
}

/** `clock` is no key of the config file. */
function withoutClock(object: unknown): unknown {
  if (!isSection(object)) return object;
  return Object.fromEntries(Object.entries(object).filter(([name]) => name !== 'clock'));
}

/** Whichever check refuses a value, its message must not show what came from a variable. */
function withExpansion<T>(env: NodeJS.ProcessEnv, run: (expansion: Expansion) => T): T {
  const expansion = new Expansion(env);
  try {
    return run(expansion);
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(expansion.conceal(error.message)) : error;
  }
}

function resolveGiven(
  direct: Given[],
  env: NodeJS.ProcessEnv,
  expansion: Expansion,
  machine: Machine,
  memoryBytes = defaultMemoryBytes(machine),
): ServiceOptions {
  const { config } = readSettings(direct);
  const given = [...(config ? fromFile(config, expansion) : []), ...direct];
  const settings = readSettings(given);
  const workers = settings.workers ?? defaultWorkers(machine);
  const folderOf = (each: Given): string => (direct.includes(each) ? '.' : dirname(config ?? '.'));
  const warnings = new Set<string>();
  const warn = (message: string): void => void warnings.add(expansion.conceal(message));
  return {
    host: settings.host,
    port: settings.port,
    workers,
    redis: resolveStore(settings, given, folderOf),
    memoryBytes: settings.memory ?? memoryBytes,
    maxEntries: settings.maxEntries,
    maxValueBytes: settings.maxValue,
    ...resolveOverload(settings, workers, machine),
    idempotencyTtlMs: settings.idempotencyTtl,
    fastLane: settings.fastLane,
    portable: settings.portable,
    faultInjection: settings.faultInjection,
    loaders: resolveLoaders(given, dirname(config ?? '.')),
    policies: resolvePolicies(given),
    readPolicies: config ? () => readPoliciesAgain(config, env) : undefined,
    persistence: resolvePersistence(settings, given, folderOf),
    publication: resolvePublication(settings, given, folderOf, env, warn),
    credentials: resolveCredentials(settings, given, folderOf),
    logLevel: settings.logLevel,
    shutdownTimeoutMs: settings.shutdownTimeout,
    warnings: warnings.size > 0 ? [...warnings] : undefined,
  };
}

/** No flag or variable sets a policy. */
function readPoliciesAgain(config: string, env: NodeJS.ProcessEnv): Policies {
  checkRereadable(config);
  return withExpansion(env, (expansion) => resolvePolicies(fromFile(config, expansion)));
}

/** The last value given for a setting wins. */
function readSettings(given: Given[]): Settings {
  const values = SETTING_ENTRIES.map(([key, setting]) => {
    const last = lastOf(given, key);
    return [
      key,
      last ? readAs(setting.type, last.value, last.origin) : setting.type.read(setting.default),
    ];
  });
  return Object.fromEntries(values) as Settings;
}

function resolvePersistence(
  { dataDir, saveInterval, durability, saveOnStop = true }: Settings,
  given: Given[],
  folderOf: FolderOf,
): ServiceOptions['persistence'] {
  const mention = lastOf(given, 'dataDir');
  if (mention && dataDir !== undefined) {
    const path = resolve(folderOf(mention), dataDir);
    return { dataDir: path, saveIntervalMs: saveInterval, durability, saveOnStop };
  }
  const needless = lastOf(given, 'saveInterval', 'durability', 'saveOnStop');
  if (!needless) return undefined;
  throw new UsageError(`${needless.origin} needs --data-dir as well, or nothing would be saved`);
}
