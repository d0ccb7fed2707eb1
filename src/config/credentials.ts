/** Who may use the service, and its certificate. */
import { resolve } from 'node:path';
import { isLoopback } from '../http/authorizer.js';
import {
  CredentialError,
  type Credentials,
  readCertificate,
  readTokenFile,
} from '../runtime/credentials.js';
import { MAX_KEY_BYTES } from '../store/bounds.js';
import { type FolderOf, type Given, lastOf } from './reading/sources.js';
import {
  bearerToken,
  filePath,
  isSection,
  matching,
  oneOf,
  readSection,
  type ValueType,
} from './reading/value-types.js';
import type { Settings } from './settings.js';
import { asUsageError, UsageError } from './usage-error.js';

const MAX_TOKENS = 1024;
/** How a PEM file starts: in plain text, or in Base64 as in a Kubernetes secret. */
const PEM_START = /-----BEGIN|LS0tLS1CRUdJT/;

const prefix: ValueType<string> = {
  expected: `the start of some keys, of 1 to ${MAX_KEY_BYTES} bytes`,
  read: (given) =>
    typeof given === 'string' &&
    given !== '' &&
    given.isWellFormed() &&
    Buffer.byteLength(given) <= MAX_KEY_BYTES
      ? given
      : undefined,
};

const TOKEN_TYPES = {
  name: matching(/^\w[\w.-]{0,63}$/, '1 to 64 letters, digits or any of _ . -'),
  token: bearerToken,
  tokenFile: filePath,
  access: oneOf('ACCESS', ['read', 'write'] as const),
  prefix,
};

type Tokens = Credentials['tokens'];

export function resolveCredentials(
  settings: Settings,
  given: Given[],
  folderOf: FolderOf,
): Credentials {
  const pathOf = (mention: Given): string =>
    resolve(folderOf(mention), settings[mention.key] as string);

  /** If both a token and its file are given, the one that was given later wins. */
  function unnamed(access: 'read' | 'write', key: 'token' | 'readToken'): Tokens {
    const mention = lastOf(given, key, `${key}File`);
    if (mention === undefined) return [];
    const grant = { name: '', prefix: '', access };
    if (mention.key === key) return [{ ...grant, secret: settings[key] as string }];
    const file = pathOf(mention);
    return [{ ...grant, file, secret: fromFile(mention.origin, () => readTokenFile(file)) }];
  }

  const [write, read] = [unnamed('write', 'token'), unnamed('read', 'readToken')];
  const list = lastOf(given, 'tokens');
  const named = list ? readNamedTokens(list, folderOf(list)) : [];
  checkTokens(settings, write, read, named);

  const [cert, key] = [lastOf(given, 'tlsCert'), lastOf(given, 'tlsKey')];
  // The message for a file that cannot be read shows its path, which here would be the key.
  const pasted = [cert, key].find((mention) => PEM_START.test(String(mention?.value)));
  if (pasted)
    throw new UsageError(`${pasted.origin} must be the path of a PEM file, not its content`);
  const tokens = [...write, ...read, ...named];
  if (cert && key)
    return { tokens, tls: fromFile('TLS', () => readCertificate(pathOf(cert), pathOf(key))) };
  const half = cert ?? key;
  if (half)
    throw new UsageError(`${half.origin} needs ${cert ? '--tls-key' : '--tls-cert'} as well`);
  return { tokens };
}

function readNamedTokens({ value, origin }: Given, folder: string): Tokens {
  if (!Array.isArray(value) || value.length > MAX_TOKENS) {
    throw new UsageError(`${origin} must be a list of up to ${MAX_TOKENS} tokens`);
  }
  const names = new Set<string>();
  return value.map((item: unknown, index) => {
    const place = `${origin}: token ${index + 1}`;
    // An unset variable in a template leaves the prefix empty, and that must not grant every key.
    if (isSection(item) && item.prefix === null)
      throw new UsageError(`${place}: prefix is empty; fill it in, or leave it out`);
    const { name, token, tokenFile, access, prefix = '' } = readSection(TOKEN_TYPES, item, place);
    if (name === undefined || names.has(name))
      throw new UsageError(`${place} needs a name of its own`);
    names.add(name);
    if (access === undefined) throw new UsageError(`${place} needs an access of read or write`);
    if (token !== undefined && tokenFile === undefined)
      return { name, access, prefix, secret: token };
    if (token !== undefined || tokenFile === undefined)
      throw new UsageError(`${place} needs either token or tokenFile`);
    const file = resolve(folder, tokenFile);
    return { name, access, prefix, file, secret: fromFile(place, () => readTokenFile(file)) };
  });
}

function checkTokens(
  { host, allowAnonymous }: Settings,
  write: Tokens,
  read: Tokens,
  named: Tokens,
): void {
  if (read.length > 0 && write.length + named.length === 0) {
    throw new UsageError('--read-token needs --token as well, or writes would be open to all');
  }
  if (read.length > 0 && read[0].secret === write.at(0)?.secret) {
    throw new UsageError('--read-token must differ from --token, or it would allow writes');
  }
  const all = [...write, ...read, ...named];
  const repeat = all.find(
    ({ secret }, at) => all.findIndex((other) => other.secret === secret) < at,
  );
  if (repeat) throw new UsageError(`the token ${repeat.name} must differ from every other`);
  if (all.length === 0 && !allowAnonymous && !isLoopbackAddress(host)) {
    throw new UsageError(
      `--host ${host} can be reached from other machines; set --token (TALLYCACHE_TOKEN) or pass --allow-anonymous`,
    );
  }
}

/** A name such as `x.localhost` does not count, since the system may resolve it to any address. */
function isLoopbackAddress(host: string): boolean {
  return host.toLowerCase() === 'localhost' || (!/localhost/i.test(host) && isLoopback(host));
}

function fromFile<T>(origin: string, read: () => T): T {
  return asUsageError(CredentialError, `${origin}:`, read);
}
