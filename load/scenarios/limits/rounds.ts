import { randomUUID } from 'node:crypto';
import type { Ledger } from '../../proof/audit.js';
import type { Caller } from '../../proof/caller.js';
import { jsonOf, type Reply, type Request, unexpected } from '../../proof/http.js';
import type { Session } from '../../proof/session.js';

export const LIMIT = 50;

type Rule = Record<string, string | number>;

/** None gives anything back during a run: the quota's month begins about two weeks from today. */
const RULES = {
  bucket: { limit: LIMIT, per: '365d' },
  window: { limit: LIMIT, per: '1d', window: 'fixed' },
  quota: { limit: LIMIT, per: 'month', startDay: ((new Date().getUTCDate() + 13) % 28) + 1 },
} satisfies Record<string, Rule>;

/** One race for an allowance of `LIMIT`. In a limit's ledger, the replies are its `used`. */
export interface Round {
  readonly name: string;
  readonly limits: Ledger[];
  readonly counters: Ledger[];
  attempt(): Promise<void>;
  /** Fills in the totals, once every attempt has had its reply. */
  readTotals(): Promise<void>;
}

export const ROUND_KINDS = ['bucket', 'window', 'quota', 'batch'] as const;

export function newRound(
  kind: (typeof ROUND_KINDS)[number],
  session: Session,
  caller: Caller,
): Round {
  return kind === 'batch' ? batchRound(session, caller) : singleRound(kind, session, caller);
}

function singleRound(kind: keyof typeof RULES, session: Session, caller: Caller): Round {
  const ledger = session.newLimit();
  const query = Object.entries(RULES[kind]).map((field) => field.join('='));
  const path = `/v1/limits/${ledger.key}?${query.join('&')}`;
  return {
    name: `${kind} ${ledger.key}`,
    limits: [ledger],
    counters: [],
    async attempt() {
      const reply = await caller.send(keyed({ method: 'POST', path }));
      if (reply.status === 429) expectUsedUp(reply);
      else ledger.replies.push(Number(jsonOf(reply).used));
    },
    async readTotals() {
      ledger.totals.push(Number(jsonOf(await caller.send({ method: 'GET', path })).used));
    },
  };
}

/** The tighter limit comes last, so that its refusal has a take and an increment to undo. */
function batchRound(session: Session, caller: Caller): Round {
  // Without a hash tag, a Redis cluster refuses an atomic batch.
  const group = `{${randomUUID().slice(0, 8)}}:`;
  const ledgers = [session.newLimit(group), session.newCounter(group), session.newLimit(group)];
  const [loose, counter, tight] = ledgers;
  const batch = (onLimits: string, onCounter: string): Request => {
    const ops = [
      { op: onLimits, key: loose.key, ...RULES.bucket, limit: 2 * LIMIT },
      { op: onCounter, key: counter.key },
      { op: onLimits, key: tight.key, ...RULES.quota },
    ];
    return { method: 'POST', path: '/v1/batch', body: JSON.stringify({ atomic: true, ops }) };
  };
  const read = async (): Promise<number[]> =>
    equalFigures(await caller.send(batch('limit.peek', 'counter.get')));
  return {
    name: `batch ${counter.key}`,
    limits: [loose, tight],
    counters: [counter],
    async attempt() {
      const reply = await caller.send(keyed(batch('limit.take', 'counter.increment')));
      if (reply.status === 409) return expectUsedUp(reply);
      for (const [at, figure] of equalFigures(reply).entries()) ledgers[at].replies.push(figure);
      await read();
    },
    async readTotals() {
      for (const [at, figure] of (await read()).entries()) ledgers[at].totals.push(figure);
    },
  };
}

function keyed(request: Request): Request {
  return { ...request, headers: { 'idempotency-key': randomUUID() } };
}

function expectUsedUp(reply: Reply): void {
  const { code, cause = code, used } = jsonOf(reply, reply.status);
  if (cause !== 'rate_limited' || used !== LIMIT) {
    throw unexpected(reply, `rate_limited with ${LIMIT} used`);
  }
}

/** Of the two limits and the counter, which is absent until a batch has passed. */
function equalFigures(reply: Reply): number[] {
  const results = jsonOf(reply).results as { used?: number; value?: number }[];
  const figures = results.map(({ used, value }) => used ?? value ?? 0);
  if (figures.length === 3 && figures.every((figure) => figure === figures[0])) return figures;
  throw new Error(`two limits and their counter stand at ${figures.join(', ')}`);
}
