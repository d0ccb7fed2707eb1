import { randomInt, randomUUID } from 'node:crypto';
import type { Ledger } from '../../proof/audit.js';
import type { Caller } from '../../proof/caller.js';
import { expectStatus, jsonOf, unexpected, valueOf } from '../../proof/http.js';
import type { Session } from '../../proof/session.js';

/** Few and poor, so that transfers collide and some are refused. */
const ACCOUNTS = 8;
const OPENING_BALANCE = 100;
const MAX_AMOUNT = 40;
const TOTAL = ACCOUNTS * OPENING_BALANCE;
/** With a hash tag, without which a Redis cluster refuses an atomic batch. */
const GROUP = '{account}:';

/** Counters between which amounts only move, and what each must hold by the replies. */
export class Accounts {
  readonly problems: string[] = [];
  transfers = 0;
  sums = 0;
  readonly #caller: Caller;
  readonly #prefix: string;
  readonly #accounts: { key: string; balance: number }[];

  constructor(session: Session, caller: Caller) {
    this.#caller = caller;
    this.#prefix = session.prefix + GROUP;
    this.#accounts = Array.from({ length: ACCOUNTS }, () => ({
      key: session.newCounter(GROUP).key,
      balance: OPENING_BALANCE,
    }));
  }

  async open(): Promise<void> {
    for (const { key, balance } of this.#accounts) {
      const path = `/v1/counters/${key}?value=${balance}`;
      expectStatus(await this.#caller.send({ method: 'PUT', path }), 200);
    }
  }

  async transfer(): Promise<void> {
    const index = randomInt(ACCOUNTS);
    const from = this.#accounts[index];
    const to = this.#accounts[(index + randomInt(1, ACCOUNTS)) % ACCOUNTS];
    const amount = randomInt(1, MAX_AMOUNT + 1);
    // The credit comes first, so that a refusal has something to undo.
    const ops = [
      { op: 'counter.increment', key: to.key, by: amount },
      { op: 'counter.increment', key: from.key, by: -amount, min: 0 },
    ];
    const reply = await this.#caller.send({
      method: 'POST',
      path: '/v1/batch',
      headers: { 'idempotency-key': randomUUID() },
      body: JSON.stringify({ atomic: true, ops }),
    });
    if (reply.status === 409 && jsonOf(reply, 409).cause === 'out_of_bounds') return;
    expectStatus(reply, 200);
    from.balance -= amount;
    to.balance += amount;
    this.transfers++;
  }

  /** Reads all the accounts in one atomic batch, while the transfers go on. */
  async sumBatch(): Promise<void> {
    const ops = this.#accounts.map(({ key }) => ({ op: 'counter.get', key }));
    const body = JSON.stringify({ atomic: true, ops });
    const reply = await this.#caller.send({ method: 'POST', path: '/v1/batch', body });
    const results = jsonOf(reply).results as { value: number }[];
    this.#checkSum(
      'an atomic batch',
      results.reduce((sum, { value }) => sum + value, 0),
    );
  }

  /** The Redis engine has none, and says so. */
  async hasSnapshots(): Promise<boolean> {
    const reply = await this.#caller.send({ method: 'POST', path: '/v1/snapshots?ttl=1ms' });
    expectStatus(reply, 201, 501);
    return reply.status === 201;
  }

  /** Reads each account in a request of its own, while the transfers go on. */
  async sumSnapshot(): Promise<void> {
    const taken = await this.#caller.send({ method: 'POST', path: '/v1/snapshots?ttl=5m' });
    const id = String(jsonOf(taken, 201).id);
    const balances = await this.#read(`?snapshot=${id}`);
    this.#checkSum(
      'a snapshot',
      balances.reduce((sum, balance) => sum + balance),
    );
    // A resend finds it gone, if only the reply was lost.
    expectStatus(
      await this.#caller.send({ method: 'DELETE', path: `/v1/snapshots/${id}` }),
      204,
      410,
    );
  }

  async sumRanking(): Promise<void> {
    const path = `/v1/counters?top=1&prefix=${encodeURIComponent(this.#prefix)}`;
    const reply = await this.#caller.send({ method: 'GET', path });
    const { sum, consistent } = jsonOf(reply);
    if (consistent !== true) throw unexpected(reply, 'the totals of one instant');
    this.#checkSum('a ranking', sum);
  }

  /** What the acknowledged transfers have added to each account, or taken from it. */
  changes(): [key: string, change: number][] {
    return this.#accounts.map(({ key, balance }) => [key, balance - OPENING_BALANCE]);
  }

  /** Call once every transfer has had its reply. */
  async checkBalances(): Promise<void> {
    const found = await this.#read('');
    for (const [index, { key, balance }] of this.#accounts.entries()) {
      if (found[index] === balance) continue;
      this.problems.push(`${key}: holds ${found[index]}, but its transfers leave ${balance}`);
    }
  }

  /** An absent account holds 0. */
  #read(query: string): Promise<number[]> {
    const paths = this.#accounts.map(({ key }) => `/v1/counters/${key}${query}`);
    return Promise.all(
      paths.map(async (path) => {
        const reply = await this.#caller.send({ method: 'GET', path });
        return reply.status === 404 ? 0 : valueOf(reply);
      }),
    );
  }

  #checkSum(what: string, sum: unknown): void {
    this.sums++;
    if (sum !== TOTAL) this.problems.push(`${what} sums to ${String(sum)}, not ${TOTAL}`);
  }
}

const INCREMENTS_PER_DUPLICATE = 8;

/** One idempotency key adds one reply to the ledger, however many times it is sent. */
export async function incrementOnce(
  caller: Caller,
  { key, replies }: Ledger,
  problems: string[],
): Promise<void> {
  const headers = { 'idempotency-key': randomUUID() };
  const copies = randomInt(INCREMENTS_PER_DUPLICATE) === 0 ? 2 : 1;
  const [first, second = first] = await Promise.all(
    Array.from({ length: copies }, () =>
      caller.send({ method: 'POST', path: `/v1/counters/${key}`, headers }),
    ),
  );
  replies.push(valueOf(first));
  if (second.body === first.body) return;
  problems.push(unexpected(second, `${first.body} again for the same key`).message);
}
