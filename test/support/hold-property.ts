import { expect } from 'vitest';
import { AccountModel } from './account-model.js';
import { Admissions } from './admissions.js';
import { holdIdOf, openAt, withoutRanOut } from './hold-model.js';
import { randomAccounts } from './hold-programs.js';
import { runAtomically, runInSession, runOnce } from './runs.js';
import { walkAll } from './store-limits.js';
import { isRefusal, stateName } from './store-model.js';

const STEPS_PER_ROUND = 80;
const MAX_AWAITED_MS = 400 * 86_400_000;
const SPACES = { limits: 'limit', counters: 'counter' };

const describe = (data) =>
  JSON.stringify(data, (_, value) => (typeof value === 'bigint' ? `${value}n` : value));
const sortedBy = (items, nameOf) =>
  items.toSorted((a, b) => nameOf(a).localeCompare(nameOf(b), 'en'));

/** The order of keys, usages and plans is the store's own, and other tests check how `per` is spelled. */
function comparable(items) {
  const usageName = (it) => [it.policy, it.rule, it.limit, it.resetMs].join();
  const tidy = ({ limits, plans, ...item }) => ({
    ...item,
    limits: limits && sortedBy(limits, usageName).map((usage) => ({ ...usage, per: undefined })),
    plans: plans && sortedBy(plans, ({ policy }) => policy),
  });
  return sortedBy(items, ({ key }) => key).map(tidy);
}

/** A repeat over HTTP gets another id, unless the caller named the hold. */
const asRepeated = (operation) =>
  operation.hold?.isNamed === false
    ? { ...operation, hold: { ...operation.hold, id: 'another' } }
    : operation;

/** Sends the same to a store and to the model, in each way that a store takes operations. */
class Round {
  private readonly model = new AccountModel();
  private readonly subject;
  private readonly random;
  private readonly accounts;
  private readonly admissions;
  private readonly name;
  private requests = 0;
  private backup;

  constructor(subject, random, number) {
    const isSteady = number % 2 === 0;
    this.subject = subject;
    this.random = random;
    this.name = `round-${number}`;
    this.accounts = randomAccounts(random, { isSteady });
    this.admissions = isSteady ? new Admissions() : undefined;
  }

  async play() {
    const { random, accounts } = this;
    const steps = [
      ...Array(10).fill(() => this.execute()),
      ...Array(3).fill(() => this.transact()),
      ...[() => this.once(), () => this.inSession(), () => this.list()],
      () => (random.oneIn(2) ? this.backUpOrRestore() : this.collect()),
    ];
    for (let count = 0; count < STEPS_PER_ROUND; count++) {
      if (random.oneIn(3)) await this.subject.clock.advance(accounts.pauseMs());
      await random.pick(steps)();
    }
    await this.list();
    await this.collect();
    await this.empty();
  }

  private get nowMs() {
    return this.subject.clock.now();
  }

  private check(operation, actual) {
    const expected = this.model.execute(operation, this.nowMs);
    expect(withoutRanOut(actual), describe(operation)).toEqual(expected);
    this.admissions?.note(operation, actual, this.nowMs);
    return actual;
  }

  private async execute() {
    const { store, clock } = this.subject;
    const operation = this.accounts.operation();
    const send = async () => this.check(operation, await store.execute(operation));
    const { outcome, standings } = await send();
    if (outcome !== 'rate_limited' || !this.random.oneIn(3)) return;
    const waitMs = Math.max(...standings.map(({ retryAfterMs }) => retryAfterMs));
    // The wait is under the present rules, and a settle needs its hold until then.
    const { plans, holds } = this.model.states.get(stateName(operation));
    const needed = [...plans, ...holds.filter(({ id }) => id === holdIdOf(operation))];
    const lasts = ({ untilMs }) => untilMs > this.nowMs + waitMs;
    if (waitMs > MAX_AWAITED_MS || !openAt(needed, this.nowMs).every(lasts)) return;
    await clock.advance(waitMs - 1);
    expect(await send()).toMatchObject({ outcome: 'rate_limited' });
    await clock.advance(1);
    expect(await send()).toMatchObject({ allowed: true });
  }

  private async once() {
    const { store } = this.subject;
    const operation = this.accounts.write();
    const key = `${this.name}-${++this.requests}`;
    const { result } = await runOnce(store, operation, key);
    this.check(operation, result);
    if (isRefusal(result) || result.outcome === 'absent') return;
    expect(await runOnce(store, asRepeated(operation), key)).toEqual({ result, replayed: true });
  }

  private nextRequest() {
    return { session: this.name, sequence: ++this.requests, fingerprint: 7 };
  }

  private async inSession() {
    const { store } = this.subject;
    const operations = [this.accounts.write(), this.accounts.write()];
    const request = this.nextRequest();
    const outcomes = await runInSession(store, operations, request);
    operations.forEach((operation, index) => this.check(operation, outcomes[index].result));
    expect(await runInSession(store, operations.map(asRepeated), request)).toEqual(
      outcomes.map(({ result }) => ({ result, replayed: true })),
    );
  }

  private async transact() {
    const { accounts, random, subject } = this;
    const more = Array.from({ length: 1 + random.below(2) }, accounts.operation);
    const operations = [accounts.write(), ...more];
    const request = this.nextRequest();
    const once = random.pick([undefined, `${this.name}-${request.sequence}`, request]);
    const actual = await runAtomically(subject.store, operations, once);
    const { results, cause } = actual;
    expect(
      { ...actual, results: results?.map(withoutRanOut), cause: cause && withoutRanOut(cause) },
      describe(operations),
    ).toEqual(this.model.transact(operations, this.nowMs));
    results?.forEach((result, at) => this.admissions?.note(operations[at], result, this.nowMs));
    if (once === undefined || (!results && once !== request)) return;
    expect(await runAtomically(subject.store, operations.map(asRepeated), once)).toEqual(
      results ? { ...actual, replayed: true } : actual,
    );
  }

  private async list() {
    for (const space of Object.keys(SPACES)) {
      const listed = await walkAll(this.subject.store, 'list', space);
      expect(comparable(listed)).toEqual(comparable(this.model.list(space, this.nowMs)));
    }
  }

  /** A restore takes each key of the dump back to how it was, but for the time that has passed. */
  private async backUpOrRestore() {
    const { store } = this.subject;
    const { model, backup } = this;
    if (backup && !this.admissions) {
      expect(await store.restore(backup.items)).toEqual({ applied: backup.items.length });
      for (const [name, state] of backup.states) model.states.set(name, state);
      this.backup = undefined;
      return this.list();
    }
    this.backup = { items: [], states: new Map() };
    for (const [space, op] of Object.entries(SPACES)) {
      const items = await walkAll(store, 'dump', space);
      const keys = items.map(({ key }) => key);
      const listed = model.list(space, this.nowMs).map(({ key }) => key);
      expect(keys).toEqual(expect.arrayContaining(listed));
      this.backup.items.push(...items);
      for (const name of keys.map((key) => stateName({ op, key })))
        this.backup.states.set(name, model.states.get(name));
    }
  }

  /** Publication gets the settled amounts and nothing else, and each crossing once. */
  private async collect() {
    const { model } = this;
    const crossings = [];
    for (let isDone = false; !isDone;) {
      const collected = await this.subject.host.changes.collect();
      for (const { key, up, down } of collected.changes)
        model.increments[key] = (model.increments[key] ?? 0n) - up + down;
      crossings.push(...(collected.crossings ?? []));
      isDone = collected.isDone;
    }
    expect(Object.entries(model.increments).filter(([, owed]) => owed !== 0n)).toEqual([]);
    const nameOf = (it) => [it.key, it.policy, it.rule, it.percent, it.used, it.limit].join();
    expect(sortedBy(crossings, nameOf)).toEqual(sortedBy(model.crossings.splice(0), nameOf));
  }

  private async empty() {
    for (const name of this.model.states.keys()) {
      const [space, key] = name.split(':');
      const removals = [
        { op: 'limit.reset' },
        ...['api', 'api2'].map((policy) => ({
          op: 'limit.configure',
          ruleSet: { policy, rules: [], shadow: false },
        })),
      ];
      for (const operation of space === 'limit' ? removals : [{ op: 'counter.delete' }])
        await this.subject.store.execute({ ...operation, key });
    }
    // In a long run, the records of repeats would fill the heap.
    await this.subject.clock.advance(120_000);
  }
}

/** `subject` must feed its changes. */
export async function checkHoldsAgainstModel(subject, random, rounds) {
  for (let number = 0; number < rounds; number++) await new Round(subject, random, number).play();
}
