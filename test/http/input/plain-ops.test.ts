import { expect, test } from 'vitest';
import { gatherArguments } from '../../../src/http/input/arguments.js';
import { BatchOps } from '../../../src/http/input/batch-ops.js';
import { readArguments, required } from '../../../src/http/input/fields.js';
import { httpSpacesOf } from '../../../src/http/key-spaces.js';
import { readPlainOps } from '../../../src/http/input/plain-ops.js';
import { SPACES } from '../../../src/spaces/index.js';
import { seeded } from '../../support/seeded.js';
import { expectProblem, startApp } from '../support.js';

const ROUNDS = process.env.TALLYCACHE_SOAK ? 1_000_000 : 10_000;

const FIELDS = {
  'counter.increment': ['', '', ',"by":#', ',"by":#,"max":"9","ttl":"1m"', ',"min":-5,"by":#'],
  'counter.get': [''],
  'cache.get': [''],
  'limit.take': [',"limit":5,"per":"1s"', ',"cost":#,"policy":"api","force":true'],
  'limit.peek': [',"limit":5,"per":"day","tz":"Asia/Tokyo","cost":#', ',"policy":"api"'],
};
const ODD_FIELDS = [
  ...Object.values(FIELDS).flat(),
  ',"by" :#',
  ',"by":  #',
  ',"by":#,"by":#',
  ',"key":"b"',
  ',"hold":"1s"',
  ',"by":#,"settle":"h"',
  ',"cost":#,"policy":"api","hold":"1s"',
  ',"idempotencyKey":"k"',
  ',"policy":"}"',
  ',"expiresAt":"2099-01-01T00:00:00Z"',
];
const KEYS = ['a', 'page:home', ' ', '~', 'a/../b', '}]}', 'k'.repeat(1024)];
const ODD_KEYS = ['', '.', '..', '.a', 'é', '\\n', '\\"', '\x7f', '\t', 'k'.repeat(1025)];
const AMOUNTS = ['1', '0', '-0', '-7', '999999999999999', '-999999999999999'];
const ODD_AMOUNTS = ['', '-', '01', '-01', '+1', '1.0', '1e3', '"1"', 'null', '9007199254740993'];
const BYTES = [...Buffer.from('{}[],:"\\ \n-.019e\0'), 0x7f, 0x80, 0xff];

function randomBody({ below, oneIn, pick }) {
  const patterns = Array.from({ length: 1 + below(3) }, () => {
    const op = pick(Object.keys(FIELDS));
    return [oneIn(30) ? 'counter.delete' : op, pick(oneIn(8) ? ODD_FIELDS : FIELDS[op])];
  });
  const ops = Array.from({ length: 1 + below(6) }, () => {
    const [op, fields] = pick(patterns);
    const rest = fields.replaceAll('#', () => pick(oneIn(10) ? ODD_AMOUNTS : AMOUNTS));
    return `{"op":"${op}","key":"${pick(oneIn(30) ? ODD_KEYS : KEYS)}"${rest}}`;
  });
  const json = `{"ops":[${ops.join()}]}`;
  let body = Buffer.from(oneIn(4) ? json.replace(/":|,/g, '$& ') : json);
  while (oneIn(2)) {
    const at = oneIn(3) ? Math.max(0, body.length - below(6)) : below(body.length + 1);
    const inserted = Buffer.from(oneIn(3) ? [] : [pick(BYTES)]);
    const removed = pick([0, 0, 1, 1, body.length]);
    body = Buffer.concat([body.subarray(0, at), inserted, body.subarray(at + removed)]);
  }
  return body;
}

const batchOps = new BatchOps(httpSpacesOf(SPACES));
const settings = { policies: new Map([['api', { policy: 'api', rules: [], shadow: false }]]) };
const readPlainly = (body) => readPlainOps(Buffer.from(body), batchOps, settings);

function readGenerally(body) {
  const { ops } = readArguments({ ops: required(batchOps.list, '') }, gatherArguments('', body));
  return ops.given.map((given, index) => batchOps.read(given, index, settings));
}

test(
  'whatever it reads, the general reader reads the same',
  seeded((random) => {
    let taken = 0;
    for (let round = 0; round < ROUNDS; round++) {
      const body = randomBody(random);
      const plain = readPlainly(body);
      if (plain === undefined) continue;
      taken++;
      expect(plain, body.toString()).toStrictEqual(readGenerally(body));
    }
    expect(taken / ROUNDS).toSatisfy((share) => share > 0.2 && share < 0.8);
  }),
);

test('leaves a long batch, or one of many patterns, to the general reader', () => {
  const countOf = (length, opAt) =>
    readPlainly(JSON.stringify({ ops: Array.from({ length }, (_, at) => opAt(at)) }))?.length;
  const get = () => ({ op: 'cache.get', key: 'a' });
  expect([countOf(4000, get), countOf(5000, get)]).toEqual([4000, undefined]);
  const bounded = (max) => ({ op: 'counter.increment', key: 'a', max });
  expect([countOf(16, bounded), countOf(17, bounded)]).toEqual([16, undefined]);
  expect(countOf(100, (by) => ({ op: 'counter.increment', key: `k${by}`, by }))).toBe(100);
});

test('a plain body leaves the query, the charset and the token in force', async () => {
  const { send } = await startApp({ settings: { token: 'w', readToken: 'r' } });
  const body = '{"ops":[{"op":"counter.increment","key":"a"}]}';
  const post = (query, headers?) =>
    send(`POST /v1/batch${query}`, body, { authorization: 'Bearer w', ...headers });
  for (const query of ['?ops=1', '?key=a', '?atomic=perhaps', '?atomic=true&atomic=true'])
    expectProblem(await post(query), 400, 'invalid_argument');
  expect((await post('', { 'content-type': 'text/plain; charset=utf-16le' })).status).toBe(400);
  expectProblem(await post('', { authorization: 'Bearer r' }), 403, 'read_only');
  expect((await post('?atomic=true', { 'idempotency-key': 'k' })).json.results[0].value).toBe(1);
});
