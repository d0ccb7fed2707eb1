import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { decodeText } from '../../text/decode.js';
import { quote, UsageError } from '../usage-error.js';

/** Checks the content too, since Node skips PEM that it cannot parse and then blames the server. */
export function readPem(path: string, origin: string, isKey = false): string {
  try {
    const text = decodeText(readFileSync(path)).replace(/\r\n?/g, '\n');
    if (isKey) createPrivateKey(text);
    else new X509Certificate(text);
    return text;
  } catch (error) {
    const { syscall, code } = error as NodeJS.ErrnoException;
    const kind = isKey ? 'private key without a passphrase' : 'certificate';
    const cause = syscall ? `cannot be read (${code})` : `holds no ${kind} in PEM form`;
    throw new UsageError(`${origin}: ${quote(path)} ${cause}`);
  }
}
