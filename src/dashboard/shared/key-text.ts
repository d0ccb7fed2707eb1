/** Keys as paths, and keys in patterns. */

/** Each of these ends a part of a key, as a slash ends the name of a folder. */
const SEPARATOR = /[:/]/;

/** The key up to and with its first separator from `start` on, if it has one there. */
export function folderOf(key: string, start: number): string | undefined {
  const at = key.slice(start).search(SEPARATOR);
  return at < 0 ? undefined : key.slice(0, start + at + 1);
}

/** What ends the next part of each of these keys, or '' if they differ or one has none. */
export function sharedSeparator(keys: string[], folder: string): string {
  const [first = '', ...others] = keys.map((key) => folderOf(key, folder.length)?.at(-1));
  return others.every((it) => it === first) ? first : '';
}

/** The least text that comes after every key of the folder. */
export function afterFolder(folder: string): string {
  return folder.slice(0, -1) + String.fromCharCode(folder.charCodeAt(folder.length - 1) + 1);
}

/** The pattern that stands for just this text. */
export function literalPattern(text: string): string {
  return text.replace(/[*{}\\]/g, '\\$&');
}
