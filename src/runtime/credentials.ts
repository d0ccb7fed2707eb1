/** The tokens and the certificate, which may be in files that change while the service runs. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import type { Certificate } from '../http/tls.js';
import type { Token } from '../http/tokens.js';
import { DecodeError, decodeText } from '../text/decode.js';

export const TOKEN_FORM = /^[!-~]{1,4096}$/;
const MAX_FILE_BYTES = 2 ** 20;

/** Each credential names the files that it was read from, so that they can be read again. */
export interface Credentials {
  tokens: (Token & { file?: string })[];
  tls?: Certificate & { certFile: string; keyFile: string };
}

/** Its message is one line, and holds no secret. */
export class CredentialError extends Error {}

export function readTokenFile(path: string): string {
  const token = readText(path).trim();
  if (TOKEN_FORM.test(token)) return token;
  throw new CredentialError(
    `${JSON.stringify(path)} must hold one token: 1 to 4096 ASCII characters, without spaces`,
  );
}

export function readCertificate(
  certFile: string,
  keyFile: string,
): NonNullable<Credentials['tls']> {
  const [cert, key] = [certFile, keyFile].map(readText);
  const step = <T>(action: () => T, path: string, fault: string): T => {
    try {
      return action();
    } catch {
      throw new CredentialError(`${JSON.stringify(path)} ${fault}`);
    }
  };
  const leaf = step(() => new X509Certificate(cert), certFile, 'holds no certificate in PEM form');
  const privateKey = step(
    () => createPrivateKey(key),
    keyFile,
    'holds no unencrypted private key in PEM form',
  );
  if (!leaf.checkPrivateKey(privateKey)) {
    throw new CredentialError(
      `${JSON.stringify(keyFile)} is not the key of the first certificate in ${JSON.stringify(certFile)}`,
    );
  }
  step(
    () => createSecureContext({ cert, key }),
    certFile,
    'has a damaged chain, or too weak a key',
  );
  return { cert, key, certFile, keyFile };
}

export function hasFiles({ tokens, tls }: Credentials): boolean {
  return tls !== undefined || tokens.some(({ file }) => file !== undefined);
}

/** A bad file keeps its old credential, and changes in the other files still take effect. */
export function readAgain(old: Credentials, onBadFile: (reason: string) => void): Credentials {
  const attempt = <T>(read: () => T, kept: T): T => {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof CredentialError)) throw error;
      onBadFile(error.message);
      return kept;
    }
  };
  const tokens = old.tokens.map((token) => {
    const { file } = token;
    return file === undefined
      ? token
      : attempt(() => ({ ...token, secret: readTokenFile(file) }), token);
  });
  // A token that goes back to its old secret may then repeat another's new one.
  for (let repeats; (repeats = newRepeats(tokens, old.tokens)).length > 0;) {
    for (const at of repeats) {
      onBadFile(`${JSON.stringify(tokens[at].file)} holds a token that is also another's`);
      tokens[at] = old.tokens[at];
    }
  }
  const { tls } = old;
  return { tokens, tls: tls && attempt(() => readCertificate(tls.certFile, tls.keyFile), tls) };
}

/** The indexes of the tokens whose new secret is also another token's. */
function newRepeats(tokens: Token[], old: Token[]): number[] {
  return tokens.flatMap(({ secret }, at) =>
    secret !== old[at].secret && tokens.filter((other) => other.secret === secret).length > 1
      ? [at]
      : [],
  );
}

function readText(path: string): string {
  const name = JSON.stringify(path);
  try {
    // A pipe or a device could block for ever, and cannot be read again.
    const stats = statSync(path);
    if (!stats.isFile() || stats.size > MAX_FILE_BYTES)
      throw new CredentialError(`${name} must be a file of up to 1mb`);
    return decodeText(readFileSync(path)).replace(/\r\n?/g, '\n');
  } catch (error) {
    if (error instanceof CredentialError) throw error;
    if (error instanceof DecodeError)
      throw new CredentialError(`${name} is not text; PEM is, and DER is not`);
    throw new CredentialError(`${name} cannot be read (${(error as NodeJS.ErrnoException).code})`);
  }
}
