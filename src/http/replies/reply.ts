/**
 * Turning results and errors into HTTP replies, whichever transport sends them.
 */
export type ReplyHeaders = Readonly<Record<string, string>>;

/** What a handler gives back. The transport adds the framing headers. */
export interface Reply {
  status: number;
  headers: ReplyHeaders;
  body?: string | Buffer;
  /** That of the problem in the body, for the metrics. */
  code?: string;
  /** In place of a body. The transport always calls it, once, so it may clean up after itself. */
  stream?: (write: Write) => Promise<void>;
}

/** Resolves when there is room for more. Rejects with a `Refusal` if nobody is reading. */
export type Write = (text: string) => Promise<void>;

/** Flat JSON fields. A bigint is written as an exact literal; `undefined` is left out. */
export type ReplyFields = Record<string, string | number | bigint | boolean | null | undefined>;

export const JSON_HEADERS: ReplyHeaders = { 'content-type': 'application/json' };

/** A reply with any other status has no body, and must not announce one. */
export function hasLength(status: number): boolean {
  return status !== 204 && status !== 304;
}

export function jsonReply(fields: ReplyFields): Reply {
  return { status: 200, headers: JSON_HEADERS, body: `{${jsonMembers(fields)}}` };
}

/** The inside of a JSON object. Field names are our own, so they need no escaping. */
export function jsonMembers(fields: ReplyFields): string {
  let json = '';
  for (const name in fields) {
    const value = fields[name];
    if (value === undefined) continue;
    if (json !== '') json += ',';
    json += `"${name}":${typeof value === 'string' ? JSON.stringify(value) : value}`;
  }
  return json;
}
