/** Random traffic for one connection, in Latin-1: mostly sound, with every oddity we know of. */
import { CLOSE, head } from './support.js';

const KEYS = ['a', 'b', 'c', 'a/b', 'a%2Fb', 'caf%C3%A9'];
// prettier-ignore
const ODD_KEYS = [
  '', '.', '..', '%2e%2E', 'a//b', '/', 'a/../b', 'a+b', 'a%20b', 'a;b', 'a#b', 'a?#', '%', '%zz', '%25',
  '%2525', '%252F', '%23', '%3F', '%00', '%ff', '%ED%A0%80', '%c3', '\xc3\xa9', '*', ':id', 'a b', 'a\tb',
  'a\x7f', 'k'.repeat(1024), 'k'.repeat(1025),
];
const QUERIES = ['?by=2', '?by=-1&min=0', '?max=3', '?ttl=1h', '?', '??', '?x=%', '?by=1&by=2'];
const BODIES = ['by=3', '{"by":5}', '{"by":', '{"é":1}', '\x00\xff', head('POST /v1/counters/x')];
const BULK_LINES = ['POST /v1/counters', 'POST /v1/batch'];
const BULK_BODIES = [
  ...['a\nb\t2\n', 'a\nb\tx', '{"ops":[{"op":"counter.increment","key":"a","max":2}]}'],
  '{"atomic":true,"ops":[{"op":"counter.increment","key":"b"},{"op":"counter.get","key":"a"}]}',
];
const OTHER_LINES = [
  ...['GET /healthz', 'GET /nowhere', 'GET /v1/batch', 'PUT /v1/counters/a?value=1'],
  ...['DELETE /v1/cache/a', 'HEAD /v1/cache/a', 'DELETE /v1/counters/b', 'OPTIONS /v1/cache/a'],
];
// prettier-ignore
const HEADERS = [
  'Accept: text/plain', 'content-type: text/plain', 'Content-Type:  a/b \t', 'Content-Type: caf\xe9\xa0',
  'Content-Type:', 'Content-Encoding: br', 'Idempotency-Key: one', 'IDEMPOTENCY-KEY: "two"',
  'If-None-Match: *', 'If-Match: *', 'If-Match: "x"', 'Connection: keep-alive', 'Connection: TE',
  'Origin: http://elsewhere', 'Sec-Fetch-Site: none', 'Host: example.com', 'Expect: wonders',
  '__proto__: x', 'constructor: x', 'Authorization: Bearer reader',
];
// prettier-ignore
const ODD_HEADERS = [
  CLOSE, 'connection:CLOSE', 'Connection: close\t', 'Connection: TE, close', 'Proxy-Connection: close',
  'Content-Length: 0', 'Content-Length: 00', 'Content-Length: 0 ', 'Content-Length: 0\t',
  'Content-Length: +1', 'Content-Length: -1', 'Content-Length: 0x1', 'Content-Length: 1, 1',
  'Content-Length:', 'Content-Length : 1', `Content-Length: ${'9'.repeat(25)}`,
  'Content-Length: 1\r\nContent-Length: 2', 'Content-Length: 1\r\nTransfer-Encoding: chunked',
  'Transfer-Encoding: chunked\r\nContent-Length: 1', 'Upgrade: h2c', 'A: b\r\n c', ' A: b', 'A', ': b',
  'A: b\nC: d', 'A: b\rC: d', 'A: \x00', 'A: \x7f', 'A\xe9: b', `A: ${'b'.repeat(17_000)}`,
  Array.from({ length: 120 }, (_, index) => `H${index}: x`).join('\r\n'),
];
const ODD_CHUNKS = [
  ...['4;x=y\r\nby=2\r\n0\r\n\r\n', '4\r\nby=2\r\n0\r\nA: b\r\n\r\n', '4\nby=2\n0\n\n'],
  ...['000000004\r\nby=2\r\n0\r\n\r\n', '3\r\nby=2\r\n0\r\n\r\n', '0x4\r\nby=2\r\n0\r\n\r\n'],
];
const MANGLINGS = [
  (text) => text.replace('\r\n', '\n'),
  (text) => text.replace('\r\n\r\n', '\n\n'),
  (text) => text.replace('\r\n\r\n', '\r\n\n'),
  (text) => text.replace('HTTP/1.1', 'HTTP/1.0'),
  (text) => text.replace('HTTP/1.1', 'HTTP/1.2'),
  (text) => text.replace('HTTP/1.1', 'http/1.1'),
  (text) => text.replace('Host: localhost\r\n', ''),
  (text) => text.replace(' /', '  /'),
  (text) => text.replace(' /', ' //'),
  (text) => text.replace(' /', ' http://localhost/'),
  (text) => text.replace('/v1/c', '/v1/%63'),
  (text) => text.replace('/v1/c', '/V1/C'),
  (text) => text.replace(/^\w+/, 'BREW'),
  (text) => text.replace(/^\w+/, 'get'),
  (text) => `\r\n${text}`,
  (text) => `\x16\x03${text}`,
];

export const TOKENS = { token: 'writer', readToken: 'reader' };
const AUTHORIZATION = `Authorization: Bearer ${TOKENS.token}`;

/** Ends in a request that makes the server hang up, unless something before it does. */
export function randomTraffic(random) {
  const requests = Array.from({ length: 1 + random.below(10) }, () => randomRequest(random));
  return requests.join('') + head(random.pick(['GET /v1/cache/a', 'GET /healthz']), CLOSE);
}

export function splitAtRandom(random, text) {
  const cuts = Array.from({ length: random.pick([0, 1, 3, 12]) }, () => {
    const anywhere = random.below(text.length);
    // Mistakes gather around the ends of lines and heads.
    const lineEnd = text.indexOf(random.pick(['\r\n', '\r\n\r\n']), anywhere);
    return random.oneIn(2) || lineEnd < 0 ? anywhere : lineEnd + random.below(6);
  });
  const offsets = [0, ...cuts.sort((a, b) => a - b), text.length];
  return offsets.slice(1).map((end, index) => text.slice(offsets[index], end));
}

function randomRequest(random) {
  if (random.oneIn(40)) {
    const chunkedPut = head('PUT /v1/cache/a', AUTHORIZATION, 'Transfer-Encoding: chunked');
    return chunkedPut + random.pick(ODD_CHUNKS);
  }
  const line = random.oneIn(5) ? random.pick(OTHER_LINES) : randomLaneLine(random);
  const headers = random.oneIn(10) ? [] : [AUTHORIZATION];
  while (random.oneIn(3)) headers.push(random.pick(HEADERS));
  if (random.oneIn(20)) headers.push(random.pick(ODD_HEADERS));
  const hasBody = /^PUT|^POST \/v1\/\w+$/.test(line) ? !random.oneIn(10) : random.oneIn(4);
  const [framing, body] = hasBody ? randomBody(random) : [[], ''];
  const text = head(line, ...headers, ...framing);
  return (random.oneIn(25) ? random.pick(MANGLINGS)(text) : text) + body;
}

function randomLaneLine(random) {
  if (random.oneIn(6)) {
    const ending = random.oneIn(4) ? random.pick(['/', 's', '#', ';a', ...QUERIES]) : '';
    return random.pick(BULK_LINES) + ending;
  }
  const start = random.pick([
    'POST /v1/counters/',
    'GET /v1/counters/',
    'GET /v1/cache/',
    'PUT /v1/cache/',
  ]);
  const key = random.pick(random.oneIn(6) ? ODD_KEYS : KEYS);
  const printable = random.oneIn(8) ? String.fromCharCode(0x21 + random.below(94)) : '';
  return start + key + printable + (random.oneIn(5) ? random.pick(QUERIES) : '');
}

function randomBody(random) {
  const body = random.oneIn(8)
    ? random.bytes(random.pick([0, 100, 32_768, 32_769, 70_000])).toString('latin1')
    : random.pick([...BODIES, ...BULK_BODIES]);
  if (!random.oneIn(6)) return [[`Content-Length: ${body.length}`], body];
  const chunks = [...splitAtRandom(random, body || 'x').filter(Boolean), ''];
  const encoded = chunks.map((chunk) => `${chunk.length.toString(16)}\r\n${chunk}\r\n`);
  return [['Transfer-Encoding: chunked'], encoded.join('')];
}
