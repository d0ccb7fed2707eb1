import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { KEY_DIGITS, kindOf, prefixOf, type Plan, type Run, type Work } from '../work.js';
import { generate } from '../programs.js';

const SCRIPT = fileURLToPath(new URL('wrk.lua', import.meta.url));

/** A request with room for its keys: `head`, then items joined by `separator`, then `tail`. */
export interface Template {
  readonly head: string;
  /** A format for Lua, which puts in the key's number. */
  readonly item: string;
  readonly separator: string;
  readonly tail: string;
}

type Totals = Record<'replies' | 'errors' | 'seconds' | 'p50Ms' | 'p99Ms', number>;

export function keyFormat(work: Work): string {
  return `${prefixOf(kindOf(work))}%0${KEY_DIGITS}d`;
}

/** `target` is a method and a path, in which `{key}` stands for the key. */
export function keyInPath(work: Work, target: string, body?: string): Template {
  const [head, rest] = target.split('{key}');
  const tail = rest + afterTarget(body?.length) + (body ?? '');
  return { head, item: keyFormat(work), separator: '', tail };
}

/** Wraps the template of a body in a request. */
export function keysInBody(work: Work, target: string, body: Template): Template {
  const size = work.bulk?.size ?? 1;
  const item = body.item.replace(/%0\d+d/, '0'.repeat(KEY_DIGITS));
  const sample = body.head + new Array(size).fill(item).join(body.separator) + body.tail;
  return { ...body, head: target + afterTarget(sample.length) + body.head };
}

function afterTarget(bodyBytes: number | undefined): string {
  const length = bodyBytes === undefined ? '' : `Content-Length: ${bodyBytes}\r\n`;
  return ` HTTP/1.1\r\nHost: 127.0.0.1\r\n${length}\r\n`;
}

export async function runWrk(url: string, form: Template, work: Work, plan: Plan): Promise<Run> {
  const size = work.bulk?.size ?? 1;
  const flags = ['-t1', `-c${work.connections}`, `-d${plan.seconds}s`, '--timeout', '30s'];
  const args = [form.head, form.item, form.separator, form.tail, String(work.keys), String(size)];
  // The script completes it to the length of a UUID.
  if (work.isKeyed) args.push(`Idempotency-Key: ${randomUUID().slice(0, -12)}`);
  const output = await generate(['wrk', ...flags, '-s', SCRIPT, url, '--', ...args], plan);
  const { replies, ...totals } = JSON.parse(output.slice(output.lastIndexOf('{'))) as Totals;
  // When its time is up, wrk abandons at most one request on each connection.
  return { ...totals, acknowledged: replies * size, abandoned: work.connections * size };
}
