import { dirname, resolve } from 'node:path';
import type { ServiceOptions } from '../runtime/options.js';
import { MAX_WORKERS, MIN_MEMORY_BYTES } from '../store/bounds.js';
import { resolveCredentials } from './credentials.js';
import { Expansion } from './reading/expansion.js';
import { resolvePolicies } from './limit-policies.js';
import { resolveLoaders } from './loaders.js';
import { inspectMachine, type Machine } from './machine.js';
import { resolveOverload } from './sizing.js';
import { resolvePublication } from './publication/publication.js';
import { SETTING_ENTRIES, type Settings } from './settings.js';
import {
  fromFile,
  fromFlags,
  fromObject,
  fromVariables,
  type Given,
  warningsOfVariables,
} from './reading/sources.js';
import { resolveStore } from './store/store-options.js';
import { UsageError } from './usage-error.js';
import { readAs } from './reading/value-types.js';

const DEFAULT_MEMORY_BYTES = 256 * 2 ** 20;
const HEAP_SHARE_OF_LIMIT = 0.4;
/** Each worker has a JavaScript heap of its own, beside the shared one. */
const LIMIT_BYTES_PER_WORKER = 128 * 2 ** 20;

/** Flag beats variable beats file beats default. */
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

/** For objects with the config file's keys, of which the later ones win. */
export function resolveObjectOptions(objects: unknown[], memoryBytes: number): ServiceOptions {
  return withExpansion(process.env, (expansion) =>
    resolveGiven(
      objects.flatMap(fromObject),
      process.env,
      expansion,
      inspectMachine(),
      memoryBytes,
    ),
  );
}

/** Whichever check refuses a value, its message must not show what came from a variable. */
function withExpansion(
  env: NodeJS.ProcessEnv,
  run: (expansion: Expansion) => ServiceOptions,
): ServiceOptions {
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
    persistence: resolvePersistence(settings, given, direct),
    publication: resolvePublication(settings, given, folderOf, env, warn),
    credentials: resolveCredentials(settings, given, folderOf),
    logLevel: settings.logLevel,
    shutdownTimeoutMs: settings.shutdownTimeout,
    warnings: warnings.size > 0 ? [...warnings] : undefined,
  };
}

/** The last value given for a setting wins. */
function readSettings(given: Given[]): Settings {
  const values = SETTING_ENTRIES.map(([key, setting]) => {
    const last = given.findLast((candidate) => candidate.key === key);
    return [
      key,
      last ? readAs(setting.type, last.value, last.origin) : setting.type.read(setting.default),
    ];
  });
  return Object.fromEntries(values) as Settings;
}

/** A relative folder in the config file is beside that file, as a loader's module is. */
function resolvePersistence(
  { config, dataDir, saveInterval, durability, saveOnStop = true }: Settings,
  given: Given[],
  direct: Given[],
): ServiceOptions['persistence'] {
  if (dataDir === undefined) {
    const needless = given.findLast(({ key }) =>
      ['saveInterval', 'durability', 'saveOnStop'].includes(key),
    );
    if (!needless) return undefined;
    throw new UsageError(`${needless.origin} needs --data-dir as well, or nothing would be saved`);
  }
  const base = config && !direct.some(({ key }) => key === 'dataDir') ? dirname(config) : '.';
  return { dataDir: resolve(base, dataDir), saveIntervalMs: saveInterval, durability, saveOnStop };
}

function defaultWorkers({ cpus, memoryLimitBytes }: Machine): number {
  // Rounded up, so that a limit of 256M, a little under 256Mi, still has room for two.
  const affordable = Math.ceil(memoryLimitBytes / LIMIT_BYTES_PER_WORKER);
  return Math.max(1, Math.min(Math.floor(cpus), affordable, MAX_WORKERS));
}

function defaultMemoryBytes({ memoryLimitBytes }: Machine): number {
  const share = Math.floor(memoryLimitBytes * HEAP_SHARE_OF_LIMIT);
  return Math.max(MIN_MEMORY_BYTES, Math.min(DEFAULT_MEMORY_BYTES, share));
}
