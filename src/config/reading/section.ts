import { quoteName, UsageError } from '../usage-error.js';
import { readAs, type ValueType } from './value-types.js';

type Types = Record<string, ValueType<unknown>>;
export type Section<T extends Types> = { [K in keyof T]?: ReturnType<T[K]['read']> };

export function isSection(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Reads a nested part of the config file, which may hold only the keys of `types`. */
export function readSection<T extends Types>(
  types: T,
  section: Record<string, unknown>,
  place: string,
): Section<T> {
  const settings: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(section)) {
    if (!Object.hasOwn(types, key)) {
      const known = Object.keys(types).join(', ');
      throw new UsageError(`${place}: unknown key ${quoteName(key)}; use ${known}`);
    }
    if (value !== null) settings[key] = readAs(types[key], value, `${place}: ${key}`);
  }
  return settings as Section<T>;
}
