import { expect, test } from 'vitest';
import { gatherArguments } from '../../../../src/http/input/arguments.js';
import { BatchOps, MAX_OPS } from '../../../../src/http/input/batch-ops.js';
import { readArguments, required } from '../../../../src/http/input/fields.js';
import { httpSpacesOf } from '../../../../src/http/key-spaces.js';
import { readPlainOps } from '../../../../src/spaces/counters/http/plain-ops.js';
import { SPACES } from '../../../../src/spaces/index.js';
import { seeded } from '../../../support/seeded.js';
import { expectProblem, startApp } from '../../../http/support.js';

const ROUNDS = process.env.TALLYCACHE_SOAK ? 1_000_000 : 10_000;

const OPS = ['counter.increment', 'counter.increment', 'counter.get', 'cache.get'];
const KEYS = ['a', 'page:home', ' ', '~', 'a/../b', '}]}', 'k'.repeat(1024)];
const ODD_KEYS = ['', '.', '..', '.a', 'é', '\\n', '\\"', '\x7f', '\t', 'k'.repeat(1025)];
const AMOUNTS = ['1', '0', '-0', '-7', '999999999999999', '-999999999999999'];
const ODD_AMOUNTS = ['', '-', '01', '-01', '+1', '1.0', '1e3', '"1"', 'null', '9007199254740993'];
const BYTES = [...Buffer.from('{}[],:"\\ \n-.019e\0'), 0x7f, 0x80, 0xff];

function randomBody({ below, oneIn, pick }) {
  const ops = Array.from({ length: 1 + below(4) }, () => {
    const op = oneIn(30) ? 'counter.delete' : pick(OPS);
    const hasAmount = oneIn(op === 'counter.increment' ? 2 : 30);
    const by = hasAmount ? `,"by":${pick(oneIn(10) ? ODD_AMOUNTS : AMOUNTS)}` : '';
    return `{"op":"${op}","key":"${pick(oneIn(15) ? ODD_KEYS : KEYS)}"${by}}`;
  });
  let body = Buffer.from(`{"ops":[${ops.join()}]}`);
  while (oneIn(2)) {
    const at = oneIn(3) ? Math.max(0, body.length - below(6)) : below(body.length + 1);
    const inserted = Buffer.from(oneIn(3) ? [] : [pick(BYTES)]);
    const removed = pick([0, 0, 1, 1, body.length]);
    body = Buffer.concat([body.subarray(0, at), inserted, body.subarray(at + removed)]);
  }
  return body;
}

const batchOps = new BatchOps(httpSpacesOf(SPACES));

function readGenerally(body) {
  const { ops } = readArguments({ ops: required(batchOps.list, '') }, gatherArguments('', body));
  return ops.given.map((given, index) => batchOps.read(given, index, {}));
}

test(
  'whatever it reads, the general reader reads the same',
  seeded((random) => {
    let taken = 0;
    for (let round = 0; round < ROUNDS; round++) {
      const body = randomBody(random);
      const plain = readPlainOps(body, MAX_OPS);
      if (plain === undefined) continue;
      taken++;
      expect(plain, body.toString()).toEqual(readGenerally(body));
    }
    expect(taken / ROUNDS).toSatisfy((share) => share > 0.2 && share < 0.8);
  }),
);

test('leaves a batch of too many ops to the general reader', () => {
  const body = Buffer.from(JSON.stringify({ ops: Array(3).fill({ op: 'cache.get', key: 'a' }) }));
  expect([readPlainOps(body, 3).length, readPlainOps(body, 2)]).toEqual([3, undefined]);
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
