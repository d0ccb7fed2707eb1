import { ConnectionError } from './errors.js';

type ConnectionCause = Error & { code?: string; socket?: { bytesRead?: number } };

const NOT_TLS = /^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/;
const UNTRUSTED = /SELF_SIGNED_CERT|^UNABLE_TO_(GET_ISSUER_CERT|VERIFY_LEAF_SIGNATURE)/;

export function connectionError(
  url: string,
  cause: ConnectionCause,
  wasSent: boolean,
): ConnectionError {
  const [code, what] = wasSent
    ? ['connection_lost', 'Lost the connection to']
    : ['unreachable', 'Cannot reach'];
  // OpenSSL's own message is a place in its source.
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
