/** Runs a command: reads its arguments, makes its client, and reports how it ended. */
import { createClient, ServiceError, TallycacheError } from '../../client-node/index.js';
import { readPem } from '../../config/reading/pem-file.js';
import { bearerToken, duration, readAs } from '../../config/reading/value-types.js';
import { quoteName, suggest, UsageError } from '../../config/usage-error.js';
import { Failure } from '../exit.js';
import { type Command, flagsOf, type Invocation, usageOf } from './command.js';
import { jsonLine, print } from './output.js';

export async function runCommand(
  command: Command,
  args: string[],
  env: NodeJS.ProcessEnv,
): Promise<void> {
  const { operands, flags } = readArguments(command, args);
  // An empty variable counts as unset, as it does for `serve`.
  const url = flags.url ?? (env.TALLYCACHE_URL?.trim() || undefined);
  const token = flags.token ?? (env.TALLYCACHE_TOKEN || undefined);
  const caFile = flags.ca ?? (env.TALLYCACHE_CA || undefined);
  const address = url ?? '127.0.0.1:7070';
  const client = createClient({
    url: address.includes('://')
      ? address
      : `${caFile === undefined ? 'http' : 'https'}://${address}`,
    ca: caFile === undefined ? undefined : readPem(caFile, '--ca'),
    token: token && readAs(bearerToken, token, 'the token'),
    timeoutMs: readAs(duration(24), flags.timeout ?? '60s', '--timeout'),
  });
  const isJson = flags.json !== undefined;
  let hasReported = false;
  const report: Invocation['report'] = async (data, text) => {
    hasReported = true;
    await print(isJson ? jsonLine(data) : text);
  };
  try {
    await command.run({ client, operands, flags, report });
  } catch (error) {
    // Standard output may hold part of an export, which nothing else must follow.
    const isExporting = command.name === 'export' && (operands[0] ?? '-') === '-';
    const isExpected = error instanceof TallycacheError || error instanceof Failure;
    if (isJson && isExpected && !hasReported && !isExporting) {
      await report({ error: errorFields(error) }, '');
    }
    if (error instanceof ServiceError && error.code === 'unauthorized') {
      throw new Failure('the token is missing or wrong; set --token or TALLYCACHE_TOKEN');
    }
    throw error;
  }
}

function errorFields(error: TallycacheError | Failure): object {
  if (error instanceof ServiceError) return error.problem;
  return { code: error instanceof TallycacheError ? error.code : 'failed', detail: error.message };
}

/** `-5` and `-` are operands, which is why Node's `parseArgs` does not serve here. */
const FLAG = /^(--?[^\d=][^=]*)(?:=(.*))?$/s;

function readArguments(command: Command, args: string[]): Pick<Invocation, 'operands' | 'flags'> {
  const known = new Map(Object.entries(flagsOf(command)).map(([name, f]) => [`--${name}`, f]));
  const operands: string[] = [];
  const flags: Invocation['flags'] = {};
  const rest = [...args];
  for (let argument = rest.shift(); argument !== undefined; argument = rest.shift()) {
    const [, name, inline] = FLAG.exec(argument) ?? ([] as undefined[]);
    if (argument === '--') {
      operands.push(...rest.splice(0));
    } else if (name === undefined) {
      operands.push(argument);
    } else {
      const flag = known.get(name);
      if (!flag) {
        const hint = suggest(name, [...known.keys()], command.name);
        throw new UsageError(`unknown flag ${quoteName(name)}; ${hint}`);
      }
      if (!flag.placeholder && inline !== undefined) throw new UsageError(`${name} takes no value`);
      const next = (): string | undefined => (rest[0]?.startsWith('--') ? undefined : rest.shift());
      const value = flag.placeholder ? (inline ?? next()) : '';
      if (value === undefined) throw new UsageError(`${name} needs a value`);
      flags[name.slice(2)] = value;
    }
  }
  const expected = command.operands.split(' ').filter((operand) => operand !== '');
  const required = expected.filter((operand) => !operand.startsWith('['));
  if (operands.length < required.length || operands.length > expected.length) {
    throw new UsageError(`usage: tallycache ${usageOf(command)}`);
  }
  return { operands, flags };
}
