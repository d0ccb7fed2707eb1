/** Turns a request that failed into the error that its caller gets. */
import { ConnectionError, TallycacheError } from '../errors.js';

type ConnectionCause = Error & { code?: string; socket?: { bytesRead?: number } };

const NOT_TLS = /^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/;
const UNTRUSTED = /SELF_SIGNED_CERT|^UNABLE_TO_(GET_ISSUER_CERT|VERIFY_LEAF_SIGNATURE)/;

/** Faults in this program: a bug in its `fetch`, a missing permission, or an invalid request. */
const LOCAL_FAULT =
  /^(InvalidRequest|ReferenceError|SyntaxError|RangeError|NotCapable|PermissionDenied|ERR_ACCESS_DENIED|ERR_INVALID_(ARG_\w+|CHAR|HTTP_TOKEN|THIS|URL)|ERR_UNESCAPED_CHARACTERS|UND_ERR_(INVALID_ARG|NOT_SUPPORTED|REQ_CONTENT_LENGTH_MISMATCH))$/;
/** A network failure is a `TypeError` too, so only the message tells these faults from one. */
const LOCAL_FAULT_MESSAGE =
  /is not (a function|a constructor|an object|iterable)|is not an accepted type|Illegal invocation|cannot have (a )?body|invalid header (name|value)|^(Cannot (read|set|destructure|convert) |Invalid (URL|redirect)|Failed to (construct|execute|parse URL)|Request constructor|Disallowed operation|Cannot perform I\/O|Too many subrequests|This worker is not permitted)/i;

/** What Node reports before it has sent a byte: a name, a connection or a handshake that failed. */
const NEVER_SENT =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|bad port|ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|\w+_(HANDSHAKE_FAILURE|PROTOCOL_VERSION))|HOSTNAME_MISMATCH|PATH_LENGTH_EXCEEDED|INVALID_(CA|PURPOSE)|UNABLE_TO_\w+)$|^[A-Z_]*CERT/;
/** The same from Deno, workerd and Bun, which give no code or one of their own. */
const NEVER_SENT_MESSAGE =
  /client error \(Connect\)|error trying to connect|TLS handshake failed|Unable to connect\./;

/** Finds the cause in an error of `fetch`, and says whether the request may have been sent. */
export function causeOfFetchError(error: unknown): [cause: Error, wasSent: boolean] {
  const cause = (error as Error | undefined)?.cause ?? error ?? new Error('fetch failed');
  const { code, message, syscall } = cause as Error & { code?: string; syscall?: string };
  const isUnsent =
    syscall === 'connect' || NEVER_SENT.test(code ?? message) || NEVER_SENT_MESSAGE.test(message);
  return [cause as Error, !isUnsent];
}

/** A fault on the caller's side is no `ConnectionError`, so it is not retried or taken for an outage. */
export function connectionError(
  url: string,
  cause: ConnectionCause,
  wasSent: boolean,
): TallycacheError {
  const isLocal =
    LOCAL_FAULT.test(cause.name) ||
    LOCAL_FAULT.test(cause.code ?? '') ||
    LOCAL_FAULT_MESSAGE.test(cause.message);
  if (isLocal) {
    const message = `A request to ${url} failed in this program, not on the network (${cause.message}).`;
    return new TallycacheError('request_failed', message, { cause });
  }
  const [code, what] = wasSent
    ? ['connection_lost', 'Lost the connection to']
    : ['unreachable', 'Cannot reach'];
  // OpenSSL's own message only names a line of its source, so the code says more.
  const reason = NOT_TLS.test(cause.code ?? '') ? cause.code : cause.message || cause.code;
  return new ConnectionError(code, `${what} ${url} (${reason}).${adviceFor(url, cause)}`, {
    cause,
  });
}

function adviceFor(url: string, { code = '', socket }: ConnectionCause): string {
  if (NOT_TLS.test(code)) return ' It does not serve TLS; use http://.';
  if (UNTRUSTED.test(code)) return ' To trust its issuer, give that certificate as "ca" or --ca.';
  // A TLS server closes without a word on a request in plain text.
  const isUnanswered = url.startsWith('http:') && socket?.bytesRead === 0;
  return isUnanswered ? ' If it serves TLS, use https://.' : '';
}
