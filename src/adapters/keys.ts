/**
 * Stores for other libraries, each an entry point of its own. They import only the client's types and
 * nothing of those libraries. This file fits the libraries' keys, which can be any text, to ours.
 */
import { createHash } from 'node:crypto';

const MAX_KEY_BYTES = 1024;
export const DIGEST_MARK = '#';

/** A key that the service would refuse becomes its digest. No other key looks like one. */
export function storedKey(prefix: string, key: string): string {
  const whole = prefix + key;
  const fits = Buffer.byteLength(whole) <= MAX_KEY_BYTES && key.isWellFormed();
  const isPlain = fits && !key.startsWith(DIGEST_MARK) && !/^\.{0,2}$/.test(whole);
  return isPlain ? whole : prefix + digestOf(key);
}

export function digestOf(text: string): string {
  return DIGEST_MARK + createHash('sha256').update(text, 'utf16le').digest('base64url');
}

export function isDigest(prefix: string, stored: string): boolean {
  return stored.startsWith(DIGEST_MARK, prefix.length);
}
