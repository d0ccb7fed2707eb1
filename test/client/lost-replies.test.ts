/**
 * Every kind of write that is sent again, against everything that can follow a lost reply. The rule
 * is one: a success was applied once, an error that means "nothing changed" never, and any other
 * error at most once.
 */
import { randomUUID } from 'node:crypto';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { afterAll, afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createClient as onNode } from '../../src/client-node/index.js';
import { createClient } from '../../src/client/index.js';
import { seeded } from '../support/seeded.js';
import { spawnCommand, startService } from '../support/service.js';
import { startMock, startRelay, times } from './support.js';

const [service, forgetful] = await Promise.all([
  startService(),
  startService(['--idempotency-ttl', '10s', '--workers', '1']),
]);
afterAll(() => Promise.all([service.stop(), forgetful.stop()]));
afterEach(() => vi.restoreAllMocks());

const RULE = { limit: 100, per: '1h', window: 'fixed' };
const increment = (key, more = {}) => ({ op: 'counter.increment', key, ...more });
const okOrThrow = ([result]) => (result.ok ? result : Promise.reject({ ...result, problem: {} }));

/** Each adds 1 under `key`. */
const SINGLE = {
  increment: ({ counters }, key) => counters.increment(key),
  'keyed increment': ({ counters }, key) => counters.increment(key, { idempotencyKey: key }),
  take: ({ limits }, key) => limits.take(key, RULE),
  'keyed take': ({ limits }, key) => limits.take(key, { ...RULE, idempotencyKey: key }),
};
const WHOLE = {
  lines: ({ counters }, key) => counters.countLines(key, { retrySafe: true }),
  'atomic batch': (client, key) => client.batch([increment(key)], { atomic: true }),
  'keyed atomic batch': (client, key) =>
    client.batch([increment(key)], { atomic: true, idempotencyKey: key }),
  'batch of keyed ops': (client, key) =>
    client.batch([increment(key, { idempotencyKey: key })]).then(okOrThrow),
};
const WRITES = [
  ...Object.entries({ ...SINGLE, ...WHOLE }).map(([name, write]) => ({ name, write, calls: 1 })),
  ...Object.entries(SINGLE).map(([name, write]) => ({ name: `${name} x 3`, write, calls: 3 })),
];

const problem = (status, code, more = {}) =>
  Response.json(
    { status, code, detail: 'Refused.', ...more },
    { status, headers: { 'content-type': 'application/problem+json' } },
  );
const lose = () => Promise.reject(new TypeError('fetch failed'));

/** What may happen to one attempt. `send` delivers it, and `delay` does so after the call has ended. */
const FATES = {
  answered: ({ send }) => send(),
  'reply lost': async ({ send }) => (await (await send()).arrayBuffer(), lose()),
  'on its way': ({ delay }) => (delay(), lose()),
  'gateway time-out': ({ delay }) => (delay(), new Response('', { status: 504 })),
  unreachable: () =>
    Promise.reject(new TypeError('fetch failed', { cause: { code: 'ECONNREFUSED' } })),
  401: () => problem(401, 'unauthorized'),
  403: () => problem(403, 'read_only'),
  400: () => problem(400, 'invalid_argument', { index: 0 }),
  409: () => problem(409, 'stale_sequence'),
  503: () => problem(503, 'busy'),
  507: () => problem(507, 'disk_full'),
  '507 of each op': ({ ops }) =>
    ops
      ? Response.json({ results: ops.map(() => ({ status: 507, code: 'out_of_memory' })) })
      : problem(507, 'out_of_memory', { applied: 0, line: 1 }),
};
const LOSSES = ['reply lost', 'on its way', 'gateway time-out'];
const REFUSALS = ['401', '403', '400', '409', '507', '507 of each op'];

const PERHAPS = ['connection_lost', 'unexpected_reply', 'timeout', 'outcome_unknown'];
const claimOf = ({ status, reason }) =>
  status === 'fulfilled' ? 'applied' : PERHAPS.includes(reason.code) ? 'perhaps' : 'not applied';

/** Makes the calls, whose attempts meet `fates` in turn, and the last of them from then on. */
async function play({ write, calls }, fates, { url = service.url, afterAttempt = () => {} } = {}) {
  const delayed = [];
  let attempts = 0;
  const client = createClient({
    url,
    retries: 2,
    async fetch(target, init) {
      const send = () => fetch(target, { ...init, signal: undefined });
      const { ops, atomic } = init.body?.startsWith('{') ? JSON.parse(init.body) : {};
      const fate = FATES[fates[Math.min(attempts++, fates.length - 1)]];
      try {
        return await fate({ send, delay: () => delayed.push(send), ops: !atomic && ops });
      } finally {
        afterAttempt();
      }
    },
  });
  const keys = times(calls, () => randomUUID());
  const outcomes = await Promise.allSettled(keys.map((key) => write(client, key)));
  for (const send of delayed) await (await send()).arrayBuffer();
  const counts = await Promise.all(keys.map((key) => countOf(key, url)));
  return { attempts, outcomes, claims: outcomes.map(claimOf), counts };
}

async function countOf(key, url = service.url) {
  const { counters, limits } = createClient({ url });
  const [counter, { used }] = await Promise.all([counters.get(key), limits.peek(key, RULE)]);
  return Number(counter?.value ?? 0) + used;
}

describe.each(WRITES)('$name', (kind) => {
  const all = (value) => times(kind.calls, () => value);

  test('stays in doubt after a loss, whatever refuses the retry', async () => {
    const scripts = LOSSES.flatMap((loss) => REFUSALS.map((refusal) => [loss, refusal]));
    const check = async (fates) =>
      expect(await play(kind, fates), `${fates}`).toMatchObject({
        claims: all('perhaps'),
        counts: all(1),
      });
    await Promise.all(scripts.map(check));
  });

  /** The clock leaps in the pause: a timer comes after the client has chosen to try again. */
  function freezeOnce(clock, leapMs) {
    const now = clock.now.bind(clock);
    let offsetMs = 0;
    vi.spyOn(clock, 'now').mockImplementation(() => now() + offsetMs);
    return () => setTimeout(() => (offsetMs = leapMs));
  }

  test.each([
    ['monotonic clock', performance],
    ['time of day', Date],
  ])('is not sent again after a long pause by the %s', async (_, clock) => {
    const afterAttempt = freezeOnce(clock, 121_000);
    const played = await play(kind, ['reply lost', 'answered'], { afterAttempt });
    expect(played).toMatchObject({ attempts: 1, claims: all('perhaps'), counts: all(1) });
    expect(played.outcomes[0].reason.message).toContain('may have taken effect');
  });

  test('is sent again after a pause only if the service still has its record', async () => {
    const fates = ['reply lost', 'answered'];
    const kept = await play(kind, fates, { afterAttempt: freezeOnce(Date, 11_000) });
    expect(kept).toMatchObject({ claims: all('applied'), counts: all(1) });
    vi.restoreAllMocks();
    const late = await play(kind, fates, {
      url: forgetful.url,
      afterAttempt: freezeOnce(Date, 11_000),
    });
    expect(late).toMatchObject({ claims: all('perhaps'), counts: all(1) });
    expect(late.outcomes[0].reason.cause.code).toBe('retry_too_late');
  });
});

test(
  'whatever happens to each attempt, what the caller is told is true',
  seeded(async ({ pick }) => {
    const allowed = { applied: [1], perhaps: [0, 1], 'not applied': [0] };
    const seen = new Set();
    const check = async () => {
      const kind = pick(WRITES);
      const fates = times(3, () => pick(pick([LOSSES, ['answered'], Object.keys(FATES)])));
      const { claims, counts } = await play(kind, fates);
      for (const [at, claim] of claims.entries()) {
        seen.add(claim);
        expect(allowed[claim], `${kind.name}: ${fates}: ${claim}`).toContain(counts[at]);
      }
    };
    const rounds = process.env.TALLYCACHE_SOAK ? 100 : 2;
    for (let round = 0; round < rounds; round++) await Promise.all(times(100, check));
    expect(seen.size).toBe(3);
  }),
);

describe('after a lost reply', () => {
  const refused = (write, calls = 1) => play({ write, calls }, ['reply lost', 'answered']);

  test.each([1, 3])("a session's refusal is its recorded result (%i calls)", async (calls) => {
    const bounded = await refused(
      ({ counters }, key) => counters.increment(key, { max: 0 }),
      calls,
    );
    expect(bounded.outcomes[0].reason.code).toBe('out_of_bounds');
    const absent = await refused(({ counters }, key) => counters.delete(key), calls);
    expect(absent.outcomes[0]).toEqual({ status: 'fulfilled', value: undefined });
  });

  test.each([
    ({ counters }, key) => counters.increment(key, { max: 0, idempotencyKey: key }),
    ({ counters }, key) => counters.delete(key, { idempotencyKey: key }),
    (client, key) =>
      client.batch([increment(key, { max: 0 })], { atomic: true, idempotencyKey: key }),
  ])(
    'a refusal under an idempotency key, which records none, proves nothing (%#)',
    async (write) => {
      expect((await refused(write)).claims).toEqual(['perhaps']);
    },
  );

  test('a keyed take that is refused is not allowed as an outage', async () => {
    const rule = { ...RULE, limit: 1 };
    const { outcomes } = await refused(async ({ limits }, key) => {
      await createClient({ url: service.url }).limits.take(key, rule);
      return limits.take(key, { ...rule, idempotencyKey: key, onError: 'allow' });
    });
    expect(outcomes[0].value).toMatchObject({ allowed: false, error: { code: 'connection_lost' } });
  });

  // A subscriber to undici's channel makes the client use undici.
  test.each(['net.client.socket', 'undici:client:beforeConnect'])(
    'a retry does not leave if the process was frozen at %s',
    async (channel) => {
      const { url, requests } = await startRelay(service.url, () => 'cut');
      const thaw = () =>
        requests.length && vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 121_000);
      subscribe(channel, thaw);
      onTestFinished(() => unsubscribe(channel, thaw));
      const increment = onNode({ url }).counters.increment('a');
      await expect(increment).rejects.toThrow('may have taken effect');
      expect(requests).toHaveLength(1);
    },
  );

  test('a read ends in the refusal itself', async () => {
    const read = { write: ({ counters }, key) => counters.get(key), calls: 1 };
    expect((await play(read, ['reply lost', '401'])).outcomes[0].reason.code).toBe('unauthorized');
  });

  test.each([
    ['update', (client, key) => client.update(key, () => 1), ['answered']],
    ['import', (client) => client.import('{"format":"tallycache-export","version":1}\n'), []],
    ['clear', ({ counters }, prefix) => counters.clear({ prefix }), []],
  ])('%s, which has no record, is not sent again', async (name, write, before) => {
    let attempts = 0;
    const fetching = (...args) => (attempts++ < before.length ? fetch(...args) : lose());
    await expect(write(createClient({ url: service.url, fetch: fetching }), name)).rejects.toThrow(
      'may have taken effect',
    );
    expect(attempts).toBe(before.length + 1);
  });

  test.each([
    [['incr', 'a'], /may have taken effect/],
    [['count', new URL('map-loader.js', import.meta.url).pathname], /may or may not have been/],
  ])('the command %j says so, though the retry gets 401', async (args, account) => {
    let attempts = 0;
    const url = await startMock((request, response) => {
      if (attempts++ === 0) return request.destroy();
      response.writeHead(401, { 'content-type': 'application/problem+json' });
      response.end('{"status":401,"code":"unauthorized","detail":"No."}');
    });
    const { code, stderr } = await spawnCommand([...args, '--url', url]).exited;
    expect([code, stderr]).toEqual([5, expect.stringMatching(account)]);
  });
});

describe('with scripted replies', () => {
  const scripted = (...replies) =>
    createClient({ retries: replies.length - 1, fetch: async () => replies.shift()() });
  const count = ({ counters }) => counters.countLines('a', { retrySafe: true });
  const stoppedAt = (applied) => () => problem(503, 'busy', { applied, line: applied + 1 });

  test('lines that were counted are reported, whatever refuses the retry', async () => {
    for (const refusal of [FATES[401], FATES[409], stoppedAt(0)])
      await expect(count(scripted(stoppedAt(5), refusal))).rejects.toMatchObject({
        problem: { applied: 5 },
      });
  });

  test('a retry that stops half-way does not speak for the lost attempt', async () => {
    await expect(count(scripted(lose, stoppedAt(5)))).rejects.toMatchObject({
      code: 'connection_lost',
    });
  });

  test('any refusal that is replayed ends the doubt', async () => {
    const results = times(2, () => ({ status: 507, code: 'out_of_memory', replayed: true }));
    const { counters } = scripted(lose, () => Response.json({ results }));
    const outcomes = await Promise.allSettled(times(2, () => counters.increment('a')));
    expect(outcomes.map(claimOf)).toEqual(['not applied', 'not applied']);
  });

  test('an op is not called refused while its request is sent again for another', async () => {
    const first = [
      { status: 507, code: 'out_of_memory' },
      { status: 503, code: 'outcome_unknown' },
    ];
    const second = times(2, () => ({ status: 200, value: 1 }));
    const { counters } = scripted(
      ...[first, second].map((results) => () => Response.json({ results })),
    );
    const outcomes = await Promise.allSettled(times(2, () => counters.increment('a')));
    expect(outcomes.map(claimOf)).not.toContain('not applied');
  });
});

describe('copies of one warm process', () => {
  /** Each has its own modules, and draws the same random numbers until it has made its first calls. */
  async function startCopies(count) {
    const seed = crypto.getRandomValues(new Uint8Array(32));
    const copies = [];
    while (copies.length < count) {
      vi.resetModules();
      const { createClient } = await import('../../src/client/index.js');
      const client = createClient({ url: service.url, retries: 0 });
      vi.spyOn(crypto, 'getRandomValues').mockImplementation(
        (array) => (array.set(seed.subarray(0, array.length)), array),
      );
      await client.counters.increment('warm');
      vi.restoreAllMocks();
      copies.push(client);
    }
    return copies;
  }

  test.each(WRITES.filter(({ name }) => !name.includes('keyed')))(
    'each count: $name',
    async ({ write, calls }) => {
      const copies = await startCopies(4);
      const key = randomUUID();
      const run = (client) => Promise.all(times(calls, () => write(client, key)));
      await Promise.all(copies.slice(1).map(run));
      expect(await countOf(key)).toBe(3 * calls);
      // The last resumes when the others are ahead of it.
      await Promise.all(copies.slice(1).map(run));
      await run(copies[0]);
      expect(await countOf(key)).toBe(7 * calls);
    },
  );
});
