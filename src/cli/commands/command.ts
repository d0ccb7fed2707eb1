import type { Client, KeyFilter } from '../../client/index.js';

export interface Flag {
  /** A flag without one is a switch. */
  placeholder?: string;
  help: string;
}

export interface Invocation {
  client: Client;
  operands: (string | undefined)[];
  /** A switch that was given is an empty string. */
  flags: Record<string, string | undefined>;
  /** Prints a result: `data` under --json, and otherwise `text`. */
  report: (data: object, text: string | Uint8Array) => Promise<void>;
}

/** A command that talks to a running service. */
export interface Command {
  name: string;
  /** As in --help, with the optional ones in brackets. */
  operands: string;
  summary: string;
  details: string;
  example: string;
  flags: Record<string, Flag>;
  run(invocation: Invocation): Promise<void>;
}

export const PREFIX: Flag = { placeholder: 'TEXT', help: 'only keys that start with this' };
export const RANGE_FLAGS: Record<string, Flag> = {
  from: { placeholder: 'KEY', help: 'only keys from this one on, in the order of their bytes' },
  to: { placeholder: 'KEY', help: 'only keys before this one' },
};
export const FILTER_FLAGS: Record<string, Flag> = {
  prefix: PREFIX,
  ...RANGE_FLAGS,
  match: { placeholder: 'PATTERN', help: "only keys that fit this, such as 'reply:*:gpt:*'" },
};
export const PROGRESS: Flag = { help: 'show progress even if standard error is not a terminal' };
export const CHARSET: Flag = {
  placeholder: 'NAME',
  help: 'code page of the input, such as windows-1252; UTF-8 and UTF-16 need none',
};

export function filterOf({ prefix, from, to, match }: Invocation['flags']): KeyFilter {
  return { prefix, from, to, match };
}

export function usageOf({ name, operands }: Command): string {
  return `${`${name} ${operands}`.trim()} [flags]`;
}

export function flagsOf(command: Command): Record<string, Flag> {
  return {
    ...command.flags,
    url: {
      placeholder: 'URL',
      help: 'the service (default: TALLYCACHE_URL, or http://127.0.0.1:7070)',
    },
    token: { placeholder: 'TOKEN', help: 'its bearer token (default: TALLYCACHE_TOKEN)' },
    ca: { placeholder: 'FILE', help: 'authorities to trust for https (default: TALLYCACHE_CA)' },
    timeout: { placeholder: 'DURATION', help: 'how long to wait for an answer (default: 60s)' },
    json: { help: 'print the result, or the error, as one line of JSON' },
  };
}
