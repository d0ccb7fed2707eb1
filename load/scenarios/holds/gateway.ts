import { randomInt, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Caller } from '../../proof/caller.js';
import { jsonOf, type Reply, unexpected } from '../../proof/http.js';
import { CLOCK_SLACK_MS, type Remains } from './checks.js';
import { ALLOWANCES, type Bound, BOUNDS, type Customer, type Span, spentBy } from './customer.js';
import type { Recipe, Work } from './recipes.js';

/** Few, so that callers compete for each one's slots. */
const CUSTOMERS_AT_ONCE = 3 * ALLOWANCES.length;
const REFUSALS_OF_A_SPENT_CUSTOMER = 10;
const ESTIMATE = { least: 10, most: 40 } as const;
const MAX_WORK_MS = 100;
const MAX_BACK_OFF_MS = 40;
/** Outlasts any restart, so that a hold which a kill loses is missed. */
const LONG_HOLD_MS = 600_000;
/** Some of these run out just as they are settled. */
const MAX_SHORT_HOLD_MS = 400;
const HOLDS_PER_SHORT_ONE = 4;
const SHORT_HOLDS_PER_DEATH = 3;

interface OpResult {
  status: number;
  value: number;
  held?: number;
  remaining: number;
  resetMs: number;
}

interface Answer extends Span {
  readonly reply: Reply;
  /** Empty if the batch was aborted. */
  readonly results: OpResult[];
  readonly refusal?: Bound | 'hold_lost';
}

interface Seat {
  readonly customer: Promise<Customer>;
  refusals: number;
}

/** Sells work to customers by a recipe, and notes on each customer what its callers saw. */
export class Gateway {
  readonly customers: Customer[] = [];
  readonly refusals: Record<Bound, number> = { slots: 0, quota: 0, window: 0, credits: 0 };
  /** Holds that ended before their time. */
  readonly problems: string[] = [];
  abandoned = 0;
  ranOut = 0;
  readonly #caller: Caller;
  readonly #recipe: Recipe;
  readonly #seats: (Seat | undefined)[] = [];
  #lastRunsOutMs = 0;

  constructor(caller: Caller, recipe: Recipe) {
    this.#caller = caller;
    this.#recipe = recipe;
  }

  /** One caller reserves, works and settles, unless it is refused or dies. */
  async serve(): Promise<void> {
    const place = randomInt(CUSTOMERS_AT_ONCE);
    const seat = (this.#seats[place] ??= { customer: this.#signUp(place), refusals: 0 });
    const customer = await seat.customer;
    const isShort = randomInt(HOLDS_PER_SHORT_ONE) === 0;
    const work: Work = {
      key: customer.key,
      id: randomUUID(),
      estimate: randomInt(ESTIMATE.least, ESTIMATE.most + 1),
      holdMs: isShort ? randomInt(1, MAX_SHORT_HOLD_MS) : LONG_HOLD_MS,
    };
    const reserved = await this.#transact(customer, this.#recipe.reserve(work));
    const { refusal } = reserved;
    if (refusal === 'hold_lost') throw unexpected(reserved.reply, 'a refusal by a bound');
    if (refusal) {
      this.refusals[refusal]++;
      const isSpent = refusal === 'credits' || refusal === 'quota';
      if (isSpent && ++seat.refusals === REFUSALS_OF_A_SPENT_CUSTOMER)
        this.#seats[place] = undefined;
      return sleep(randomInt(MAX_BACK_OFF_MS));
    }

    if (isShort) this.#lastRunsOutMs = Math.max(this.#lastRunsOutMs, Date.now() + work.holdMs);
    const safeUntilMs = reserved.sentMs + work.holdMs - CLOCK_SLACK_MS;
    const dies = isShort && randomInt(SHORT_HOLDS_PER_DEATH) === 0;
    await sleep(randomInt(MAX_WORK_MS));
    customer.slotUses.push({ fromMs: reserved.repliedMs, toMs: Math.min(Date.now(), safeUntilMs) });
    if (dies) this.abandoned++;
    else await this.#settle(customer, work, reserved, safeUntilMs);
  }

  /** Call once every caller has ended. Waits until the last abandoned hold is due back. */
  async readRemains(customer: Customer): Promise<Remains> {
    const waitMs = this.#lastRunsOutMs + CLOCK_SLACK_MS - Date.now();
    if (waitMs > 0) await sleep(waitMs);
    const { key, credits } = customer;
    const ops = [
      { op: 'limit.peek', key, policy: 'slots' },
      { op: 'limit.peek', key, policy: 'quota' },
      { op: 'counter.get', key },
      { op: 'counter.increment', key, by: spentBy(customer) - credits, min: 0, hold: '1ms' },
    ];
    const { results, sentMs, repliedMs } = await this.#send({ ops });
    const [slots, quota, counter, hold] = results;
    return {
      sentMs,
      repliedMs,
      slots: slots.remaining,
      quota: quota.remaining,
      balance: counter.value + (counter.held ?? 0),
      canHoldAll: hold.status === 200,
    };
  }

  async #signUp(place: number): Promise<Customer> {
    const allowance = ALLOWANCES[place % ALLOWANCES.length];
    // With a hash tag, without which a Redis cluster refuses an atomic batch.
    const key = `{customer:${this.customers.length}}`;
    const customer = { ...allowance, key, charges: [], slotUses: [], leastBalance: Infinity };
    this.customers.push(customer);
    const plans = (['quota', 'window'] as const).map((policy) => {
      const rules = { [policy]: { limit: allowance[policy] } };
      return { op: 'limit.configure', key, policy, rules };
    });
    const ops = [...plans, { op: 'counter.set', key, value: allowance.credits }];
    const { reply, results } = await this.#send({ ops });
    if (results.some(({ status }) => status !== 200)) throw unexpected(reply, '200 for each op');
    return customer;
  }

  async #settle(customer: Customer, work: Work, reserved: Answer, safeMs: number): Promise<void> {
    let cost = randomInt(Math.round(1.5 * work.estimate) + 1);
    let settled = await this.#transact(customer, this.#recipe.settle(work, cost));
    if (cost > work.estimate && settled.refusal && settled.refusal !== 'hold_lost') {
      cost = work.estimate;
      settled = await this.#transact(customer, this.#recipe.settle(work, cost));
    }
    if (settled.refusal === 'hold_lost') {
      const earlyMs = safeMs - settled.repliedMs;
      if (earlyMs > 0) this.problems.push(`${customer.key}: a hold ended ${earlyMs} ms early`);
      this.ranOut++;
    } else if (settled.refusal) {
      throw unexpected(settled.reply, 'a settle within its hold to pass');
    } else if (cost > 0) {
      const { sentMs, repliedMs, results } =
        this.#recipe.chargedAt === 'settle' ? settled : reserved;
      const [, quotaResetMs, windowResetMs] = results.map(({ resetMs }) => resetMs);
      customer.charges.push({ cost, sentMs, repliedMs, quotaResetMs, windowResetMs });
    }
  }

  async #transact(customer: Customer, ops: object[]): Promise<Answer> {
    const answer = await this.#send({ atomic: true, ops }, { 'idempotency-key': randomUUID() });
    if (!answer.refusal) {
      const { value, held = 0 } = answer.results[BOUNDS.indexOf('credits')];
      customer.leastBalance = Math.min(customer.leastBalance, value + held);
    }
    return answer;
  }

  async #send(batch: object, headers?: Record<string, string>): Promise<Answer> {
    const sentMs = Date.now();
    const body = JSON.stringify(batch);
    const reply = await this.#caller.send({ method: 'POST', path: '/v1/batch', headers, body });
    const answer = { sentMs, repliedMs: Date.now(), reply, results: [] };
    if (reply.status !== 409) return { ...answer, results: jsonOf(reply).results as OpResult[] };
    const { cause, index } = jsonOf(reply, 409);
    if (cause === 'hold_lost') return { ...answer, refusal: cause };
    if (cause !== 'rate_limited' && cause !== 'out_of_bounds') throw unexpected(reply, 'a refusal');
    return { ...answer, refusal: BOUNDS[index as number] };
  }
}
