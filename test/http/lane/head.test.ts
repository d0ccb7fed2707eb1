import { expect, test } from 'vitest';
import { HeadParser, MAX_HEAD_BYTES } from '../../../src/http/lane/head.js';
import { openConnection } from '../../support/connections.js';
import { seeded } from '../../support/seeded.js';
import { startApp } from '../support.js';
import { CLOSE, head, statuses } from './support.js';

const ODD_VALUES = ['', ' 1', '1 ', '1\t', '1\xa0', '-1', '1\n2', '1\r', '1'.repeat(16)];
const SMUGGLED = ['Authorization: c', 'Content-Length: 9', 'Idempotency-Key: c', CLOSE].map(
  (line) => `1\r\n${line}`,
);
const VALUES = {
  Host: ['a', 'b'],
  Authorization: ['Bearer a', 'Bearer b'],
  'X-Idempotency-Key': ['a', 'b'],
  'Idempotency-Key': ['a', 'b', 'bb', '"a b"'],
  'Content-Length': ['0', '7', '007', '40000'],
  Connection: ['keep-alive', 'close'],
};

const parse = (parser, text) => parser.parse(Buffer.from(`${text}\r\n\r\n`, 'latin1'), 0);

test(
  'a head is read the same whatever came before it on the connection',
  seeded(({ below, oneIn, pick }) => {
    const names = Object.keys(VALUES);
    const parser = new HeadParser();
    let plain = 0;
    for (let round = 0; round < 1000; round++) {
      const chosen = names.filter((name) => name === 'Host' || !oneIn(3));
      const order = chosen.splice(below(chosen.length)).concat(chosen);
      const values = Object.fromEntries(order.map((name) => [name, pick(VALUES[name])]));
      for (let step = 0; step < 8; step++) {
        const name = pick([...order, 'Idempotency-Key', 'Content-Length']);
        const value = pick(oneIn(4) ? [...ODD_VALUES, ...SMUGGLED] : VALUES[name]);
        const lines = order.map((it) => `${it}: ${it === name ? value : values[it]}`);
        const text = ['POST /a HTTP/1.1', ...lines].join('\r\n');
        const parsed = parse(parser, text);
        expect(parsed, JSON.stringify(text)).toEqual(parse(new HeadParser(), text));
        if (parsed?.block.isPlain) plain++;
      }
    }
    expect(plain).toBeGreaterThan(4000);
  }),
);

test(
  'a request line is taken only if it is strict HTTP/1.1',
  seeded(({ below, pick }) => {
    const parser = new HeadParser();
    let taken = 0;
    for (let round = 0; round < 5000; round++) {
      const characters = [...`${pick(['GET', 'POST', 'HEAD', 'CONNECT'])} /a?b HTTP/1.1`];
      characters.splice(
        below(characters.length),
        below(2),
        pick([...'/?# \t\r\n\x7f\x80@[aA!~', '']),
      );
      const line = characters.join('');
      const [, method, target] =
        /^(?!CONNECT )([A-Z]+) (\/[!-~\x80-\xff]*) HTTP\/1\.1$/.exec(line) ?? [];
      const parsed = parse(parser, `${line}\r\nHost: h`);
      expect(parsed && { ...parsed, block: undefined }, JSON.stringify(line)).toEqual(
        method && {
          ...{ method, target, pathEnd: target.split('?')[0].length },
          isTargetPlain: !/[#\x80-\xff]/.test(target),
          byteLength: `${line}\r\nHost: h\r\n\r\n`.length,
        },
      );
      if (parsed) taken++;
    }
    expect(taken).toBeGreaterThan(300);
  }),
);

test('a head that repeats the last one must still be whole, and within the bound', () => {
  const parser = new HeadParser();
  const text = (target) => `GET ${target} HTTP/1.1\r\nHost: h\r\n\r\n`;
  const bytes = Buffer.from(`..${text('/')}`);
  expect(parser.parse(bytes, 2).byteLength).toBe(bytes.length - 2);
  for (let end = 2; end < bytes.length; end++)
    expect(parser.parse(bytes.subarray(0, end), 2)).toBeUndefined();
  const longest = '/'.repeat(MAX_HEAD_BYTES - text('').length);
  expect(parser.parse(Buffer.from(text(longest)), 0).byteLength).toBe(MAX_HEAD_BYTES);
  expect(parser.parse(Buffer.from(text(`${longest}/`)), 0)).toBeUndefined();
  expect(parser.parse(Buffer.from(`GET / HTTP/1.1\r\n\r\n${text('/')}`), 0)).toBeUndefined();
});

test('a later head leaves the headers of an earlier one alone', () => {
  const parser = new HeadParser();
  const heads = ['a', 'b', 'c'].map((key) =>
    parse(parser, `POST /a HTTP/1.1\r\nHost: h\r\nIdempotency-Key: ${key}`),
  );
  expect(heads.map(({ block }) => block.headers['idempotency-key'])).toEqual(['a', 'b', 'c']);
});

test('each request of a connection is held to its own token and idempotency key', async () => {
  const settings = { token: 'w', readToken: 'r', fastLane: true };
  const { port, monitor } = await startApp({ settings });
  const requests = ['w1', 'w2', 'r3', 'x4', 'w2', 'w3'].map(([token, key]) =>
    head('POST /v1/counters/a', `Idempotency-Key: ${key}`, `Authorization: Bearer ${token}`),
  );
  const { socket, closed } = await openConnection(port);
  socket.write(requests.join('') + head('GET /v1/counters/a', CLOSE));
  const replies = await closed;
  expect(statuses(replies)).toEqual([200, 200, 403, 401, 200, 200, 401]);
  expect(replies.match(/(?<="value":)\d+/g)).toEqual(['1', '2', '2', '3']);
  expect(monitor.laneRequests).toBe(7);
});
