import { maxHeaderSize, request } from 'node:http';
import { Duplex } from 'node:stream';
import { expect, test } from 'vitest';
import { ReplyParser } from '../../src/client-node/reply-parser.js';
import { seeded } from '../support/seeded.js';
import { times } from './support.js';

const ROUNDS = process.env.TALLYCACHE_SOAK ? 100_000 : 1000;
const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;

/** Feeds `text` through one buffer, as a socket does, and then closes the connection. */
function ours(text, pieceLength = () => text.length, parser = new ReplyParser()) {
  const buffer = Buffer.alloc(text.length, '\n');
  let reply;
  let at = 0;
  while (!reply && at < text.length) {
    const length = buffer.write(text.slice(at, at + pieceLength()), 'latin1');
    reply = parser.read(buffer, length);
    buffer.fill('\n', 0, length);
    at += length;
  }
  const isReusable = reply?.headers.isPersistent && !parser.hasSurplus && at === text.length;
  reply ??= parser.end();
  if (!reply) throw new Error('the reply has no end');
  const body = Buffer.from(reply.bytes).toString('latin1');
  if (reply.text !== undefined) expect(reply.text).toBe(new TextDecoder().decode(reply.bytes));
  return { status: reply.status, tag: reply.headers.get('x-tag'), body, isReusable };
}

function orRefused(parse) {
  try {
    return parse();
  } catch (error) {
    expect(error.message).toMatch(/^the reply has /);
    return undefined;
  }
}

/** Gives `undefined` if Node refuses the reply. */
function nodes(text) {
  const socket = new Duplex({ read() {}, write: (_, __, done) => done() });
  return new Promise((resolve) => {
    const outgoing = request({ createConnection: () => socket });
    let finish = () => resolve(undefined);
    outgoing.on('error', () => {}).on('close', () => setImmediate(() => finish()));
    outgoing.end().once('response', (reply) => {
      let body = '';
      const { statusCode: status, headers } = reply;
      reply.on('error', () => {}).on('data', (bytes) => (body += bytes.toString('latin1')));
      finish = () =>
        resolve(reply.complete ? { status, tag: headers['x-tag'] ?? null, body } : undefined);
    });
    outgoing.on('socket', () => {
      socket.push(Buffer.from(text, 'latin1'));
      socket.push(null);
    });
  });
}

function wellFormed({ below, oneIn, pick, bytes }) {
  const status = pick([200, 200, 200, 201, 204, 304, 404, 502]);
  const framing = pick(['length', 'length', 'chunked', 'chunked', 'close']);
  const piece = () => pick([bytes(1 + below(40)).toString('latin1'), '\r\n0\r\n\r\n', `${OK}\r\n`]);
  const pieces = times(below(4), piece);
  const field = (name, value) =>
    `${pick([name, name.toLowerCase(), name.toUpperCase()])}:${pick([' ', ' ', '', '\t '])}${value}\r\n`;
  const fields = times(below(4), () =>
    pick([
      field('X-Tag', pick(['a', 'b, c ', '\xa0\xe9\xa0', 'content-length: 3'])),
      field('X-Content-Length', 1),
      field('Connection', pick(['close', 'keep-alive'])),
      field('Keep-Alive', 'timeout=5'),
    ]),
  );
  let body = pieces.join('');
  if (status === 204 || status === 304) {
    body = '';
  } else if (framing === 'length') {
    fields.splice(below(4), 0, field('Content-Length', pick(['', '00']) + body.length));
  } else if (framing === 'chunked') {
    fields.splice(below(4), 0, field('Transfer-Encoding', pick(['chunked', 'Chunked'])));
    const size = ({ length }) =>
      pick(['', '000']) + length.toString(16) + pick(['', '', ';a', ';a=b;c="d e"']);
    body = pieces.map((it) => `${size(it)}\r\n${it}\r\n`).join('');
    body += `${size('')}\r\n${oneIn(3) ? field('X-Tag', 'trailer') : ''}\r\n`;
  }
  const early = ['HTTP/1.1 100 Continue\r\n\r\n', 'HTTP/1.1 103 Hints\r\nX-Tag: early\r\n\r\n'];
  const version = framing !== 'chunked' && oneIn(5) ? '1.0' : '1.1';
  const start = `HTTP/${version} ${status}${pick([' OK', ' ', '', ' Tr\xe8s bien'])}\r\n`;
  return `${oneIn(5) ? pick(early) : ''}${start}${fields.join('')}\r\n${body}`;
}

function damaged(text, { below, pick }) {
  const at = below(text.length);
  const junk = pick([
    ...'\r\n\0\t :;,="-+01af\x7f\xff',
    ...['', '', '\r\n', '\r\n ', '\r\nContent-Length: 2', '\r\nTransfer-Encoding: chunked'],
  ]);
  return text.slice(0, at) + junk + text.slice(at + pick([0, 0, 1, 1, 2, text.length]));
}

test(
  'well-formed replies are read as Node reads them, one after another and split anywhere',
  seeded(async (random) => {
    const parser = new ReplyParser();
    for (let round = 0; round < ROUNDS; round++) {
      const text = wellFormed(random);
      const longest = random.pick([1, 5, 500]);
      const { status, tag, body } = ours(text, () => 1 + random.below(longest), parser);
      expect({ status, tag, body }, JSON.stringify(text)).toEqual(await nodes(text));
    }
  }),
);

test(
  'a damaged reply is refused, or read as Node reads it, wherever it is split',
  seeded(async (random) => {
    let refused = 0;
    for (let round = 0; round < ROUNDS; round++) {
      const text = damaged(wellFormed(random), random);
      const whole = orRefused(() => ours(text));
      const split = orRefused(() => ours(text, () => 1 + random.below(9)));
      expect(split, JSON.stringify(text)).toEqual(whole);
      if (whole === undefined) refused++;
      else expect(whole, JSON.stringify(text)).toMatchObject((await nodes(text)) ?? 'refused');
    }
    expect(Math.min(refused, ROUNDS - refused)).toBeGreaterThan(ROUNDS / 10);
  }),
);

test(
  'a reply is read the same after one with the same head',
  seeded((random) => {
    for (let round = 0; round < ROUNDS; round++) {
      const body = random.pick(['', 'ab', '{"a":"\xc3\xa9"}']);
      const first = random.oneIn(2)
        ? wellFormed(random)
        : `${OK}Content-Length: ${body.length}\r\n\r\n${body}`;
      const text = random.oneIn(3) ? first : damaged(first, random);
      const parser = new ReplyParser();
      ours(first, undefined, parser);
      expect(
        orRefused(() => ours(text, undefined, parser)),
        JSON.stringify(text),
      ).toEqual(orRefused(() => ours(text)));
    }
  }),
);

test.each([
  ['two lengths', `${OK}Content-Length: 1\r\nContent-Length: 1\r\n\r\na`],
  ['a length and chunks', `${OK}Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`],
  ['another transfer coding', `${OK}Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n`],
  ['chunks in HTTP/1.0', `${CHUNKED.replace('1.1', '1.0')}0\r\n\r\n`],
  ['a folded header', `${OK}X-Tag: a\r\n Content-Length: 0\r\n\r\n`],
  ['a switch of protocols', 'HTTP/1.1 101 Switching Protocols\r\n\r\n'],
  ['another protocol', '-ERR unknown command\r\n'],
  ['a body of 2 GiB', `${OK}Content-Length: ${2 ** 31}\r\n\r\n`],
  ['an endless head', OK + 'a'.repeat(maxHeaderSize)],
  ['endless early replies', 'HTTP/1.1 100 Continue\r\n\r\n'.repeat(maxHeaderSize / 16)],
  ['an endless chunk size', `${CHUNKED}1;${'a'.repeat(maxHeaderSize)}`],
  ['endless trailers', `${CHUNKED}0\r\n${'a: b\r\n'.repeat(maxHeaderSize / 4)}`],
])('%s is refused without waiting for more', (_, text) => {
  const read = () => new ReplyParser().read(Buffer.from(text), text.length);
  expect(read).toThrow(/^the reply has /);
});
