/** Proxies tidy paths, and so change a key such as `a//b` or `x/../y`. They leave the query alone. */
import { JsonObject } from '../../text/json.js';
import { Refusal } from '../replies/problem.js';
import type { Route } from '../route.js';
import { checkKey, key as keyField } from './kinds.js';

export const KEY_PLACEHOLDER = '-';

/** For a request with the argument `key`: its whole key, and its other arguments. */
export function takeKeyArgument(
  route: Route,
  inPath: string,
  given: JsonObject,
): [key: string, rest: JsonObject] {
  // In a path with `{name}/{key}`, the name stays at the start of the key.
  const head = route.path.includes('{name}') ? `${inPath.split('/', 1)[0]}/` : '';
  if (inPath !== head + KEY_PLACEHOLDER) {
    throw new Refusal(
      'invalid_argument',
      `With the argument "key", the key in the path must be "${KEY_PLACEHOLDER}".`,
    );
  }
  const at = given.names.indexOf('key');
  const key = checkKey(head + keyField.read(given.values[at], 'key'));
  return [key, new JsonObject(given.names.toSpliced(at, 1), given.values.toSpliced(at, 1))];
}
