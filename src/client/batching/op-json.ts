import { checkKey, PLAIN_KEY, type Query } from '../http/wire.js';

/** An op's JSON without its key. */
interface Pattern {
  op: string;
  given: [name: string, value: Query[string]][];
  beforeKey: string;
  afterKey: string;
}

/** Most ops differ from the one before in nothing but their key. */
let latest = patternOf('');

/** An op of a batch. The service reads it fastest with `op` and `key` first. */
export function opJson(op: string, key: string, fields?: Query): string {
  const isPlain = typeof key === 'string' && PLAIN_KEY.test(key);
  const escaped = isPlain ? key : JSON.stringify(checkKey(key)).slice(1, -1);
  if (op !== latest.op || !hasFields(latest, fields)) latest = patternOf(op, fields);
  return latest.beforeKey + escaped + latest.afterKey;
}

function hasFields({ given }: Pattern, fields?: Query): boolean {
  let count = 0;
  for (const name in fields) {
    const value = fields[name];
    if (value === undefined) continue;
    // A JavaScript caller may pass an object, and may have changed it since.
    if (count === given.length || typeof value === 'object') return false;
    if (given[count][0] !== name || given[count][1] !== value) return false;
    count++;
  }
  return count === given.length;
}

function patternOf(op: string, fields?: Query): Pattern {
  const given: Pattern['given'] = [];
  let afterKey = '"';
  for (const name in fields) {
    const value = fields[name];
    if (value === undefined) continue;
    given.push([name, value]);
    afterKey += `,"${name}":${name === 'by' ? value : JSON.stringify(value)}`;
  }
  return { op, given, beforeKey: `{"op":"${op}","key":"`, afterKey: `${afterKey}}` };
}
