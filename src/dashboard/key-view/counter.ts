/** A counter. Each change is guarded by a get, so that none creates it, or wipes an increment unasked. */
import { definition, element } from '../shared/dom.js';
import { listOne } from '../shared/list-one.js';
import { absence, exact, expiry, holdsTable, labelled, parseInteger, textInput } from './parts.js';
import type { Choice, Form, Proposal, Question, Subject } from './subject.js';

interface Counter {
  value: string;
  ttlMs: string | null;
  held?: string;
  holdCount?: string;
  holds?: { id: string; by: string; ttlMs: string }[];
}

type State = Counter | undefined;

const GONE: Question = {
  text: 'The counter has expired or been deleted meanwhile. Nothing was changed, and it was not created again.',
  choices: [],
};

const OUT_OF_RANGE =
  'A counter holds from -9,223,372,036,854,775,808 to 9,223,372,036,854,775,807.';

export function counter(key: string): Subject<State> {
  return {
    kind: 'Counter',
    read: (signal) => listOne<Counter>('counters', key, signal),
    draw(state, offer) {
      if (state === undefined) return [absence('counter')];
      const { value, ttlMs, held, holdCount, holds = [] } = state;
      const seen = BigInt(value);
      const facts = [definition(['Value', exact(value)]), definition(expiry(ttlMs))];
      facts[0].className = 'figure';
      if (held !== undefined) facts.push(definition(['Held, and not in the value', exact(held)]));
      const actions = offer(
        {
          label: 'Adjust',
          start: () => amountForm('Add (negative to subtract)', (by) => adjust(key, by)),
        },
        { label: 'Set', start: () => amountForm('New value', (to) => set(key, seen, to)) },
        { label: 'Reset', start: () => set(key, seen, 0n) },
        { label: 'Delete', start: () => remove(key, seen) },
      );
      const listed = holds.map(({ id, by, ttlMs }) => ({ id, amount: by, ttlMs }));
      const table = holdCount === undefined ? [] : [holdsTable(listed, Number(holdCount))];
      return [element('dl', '', ...facts), actions, ...table];
    },
  };
}

function amountForm(label: string, propose: (amount: bigint) => Proposal<State>): Form<State> {
  const input = textInput();
  return {
    fields: [labelled(label, input)],
    review() {
      const amount = parseInteger(input.value);
      if (amount === undefined) return 'Give a whole number, such as 250 or -1,000.';
      return fits(amount) ? propose(amount) : OUT_OF_RANGE;
    },
  };
}

function adjust(key: string, by: bigint): Proposal<State> {
  return (now) => {
    if (now === undefined) return GONE;
    const result = BigInt(now.value) + by;
    if (!fits(result)) return { text: `Nothing was changed. ${OUT_OF_RANGE}`, choices: [] };
    return {
      text: `Adjust it by ${signed(by)}, from ${exact(now.value)} to ${exact(result)}?`,
      note: 'Increments that come meanwhile are kept. Sinks, such as a billing webhook, get this as an increment.',
      choices: [adjustment('Yes, adjust', key, by)],
    };
  };
}

function set(key: string, seen: bigint, value: bigint): Proposal<State> {
  return (now) => {
    if (now === undefined) return GONE;
    const setting = (label: string): Choice => ({
      label,
      basis: now.value,
      ops: [guard(key, now.value), { op: 'counter.set', key, value: String(value), ttl: 'keep' }],
      report: () => `The counter was set from ${exact(now.value)} to ${exact(value)}.`,
    });
    const since = BigInt(now.value) - seen;
    if (since === 0n) {
      return {
        text: `Set it from ${exact(seen)} to ${exact(value)}?`,
        note: 'Its expiry and holds stay. Sinks get no increment for this; if they should, adjust it instead.',
        choices: [setting('Yes, set')],
      };
    }
    const by = value - seen;
    const mayAdjust = by !== 0n && fits(by) && fits(value + since);
    return {
      text: `${changed(seen, now)} Setting it to ${exact(value)} would wipe that ${signed(since)}.`,
      note: mayAdjust
        ? `Adjusting it by ${signed(by)} keeps that, and gives ${exact(value + since)}. Sinks get an adjustment as an increment.`
        : undefined,
      choices: [
        ...(mayAdjust ? [adjustment('Adjust instead', key, by)] : []),
        setting('Set anyway'),
      ],
    };
  };
}

function remove(key: string, seen: bigint): Proposal<State> {
  return (now) => {
    if (now === undefined) return GONE;
    const isSame = BigInt(now.value) === seen;
    const choice: Choice = {
      label: isSame ? 'Yes, delete' : 'Delete anyway',
      basis: now.value,
      ops: [guard(key, now.value), { op: 'counter.delete', key }],
      report: () => `The counter was deleted. Its last value was ${exact(now.value)}.`,
    };
    return {
      text: isSame
        ? `Delete this counter, at ${exact(seen)}?`
        : `${changed(seen, now)} Delete it all the same?`,
      note: `${now.holdCount ? 'Its open holds end too. ' : ''}This cannot be undone.`,
      choices: [choice],
    };
  };
}

function adjustment(label: string, key: string, by: bigint): Choice {
  return {
    label,
    ops: [guard(key), { op: 'counter.increment', key, by: String(by) }],
    report: ({ value }) =>
      `The counter was adjusted by ${signed(by)}, to ${exact(value as string)}.`,
  };
}

function guard(key: string, expect?: string): object {
  return { op: 'counter.get', key, ifPresent: true, expect };
}

function changed(seen: bigint, now: Counter): string {
  return `The counter has gone from ${exact(seen)} to ${exact(now.value)} meanwhile.`;
}

function signed(amount: bigint): string {
  return amount > 0n ? `+${exact(amount)}` : exact(amount);
}

function fits(amount: bigint): boolean {
  return BigInt.asIntN(64, amount) === amount;
}
