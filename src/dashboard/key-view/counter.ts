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
        { label: 'Reset', start: () => set(key, seen, 0n, 'Reset') },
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

function set(key: string, seen: bigint, value: bigint, verb = 'Set'): Proposal<State> {
  const watch = watchSince(seen);
  return (now) => {
    if (now === undefined) return GONE;
    const { news, expect, label } = watch(now, verb);
    const setting: Choice = {
      label,
      basis: expect,
      ops: [guard(key, expect), { op: 'counter.set', key, value: String(value), ttl: 'keep' }],
      report: ([before]) => `The counter was set from ${exact(before.value)} to ${exact(value)}.`,
    };
    if (news === undefined) {
      return {
        text: `${verb} it from ${exact(seen)} to ${exact(value)}?`,
        note: 'Its expiry and holds stay. Sinks get no increment for this; if they should, adjust it instead.',
        choices: [setting],
      };
    }
    const [since, by] = [BigInt(now.value) - seen, value - seen];
    const loss = `that ${signed(since)}${expect === undefined ? ', and all that comes before you answer' : ''}`;
    const text = `${news} Setting it to ${exact(value)} would wipe ${loss}.`;
    if (by === 0n || !fits(by) || !fits(value + since)) return { text, choices: [setting] };
    const note = `Adjusting it by ${signed(by)} keeps that, and gives ${exact(value + since)}. Sinks get an adjustment as an increment.`;
    return { text, note, choices: [adjustment('Adjust instead', key, by), setting] };
  };
}

function remove(key: string, seen: bigint): Proposal<State> {
  const watch = watchSince(seen);
  return (now) => {
    if (now === undefined) return GONE;
    const { news, expect, label } = watch(now, 'Delete');
    const choice: Choice = {
      label,
      basis: expect,
      ops: [guard(key, expect), { op: 'counter.delete', key }],
      report: ([last]) => `The counter was deleted. Its last value was ${exact(last.value)}.`,
    };
    const at = expect === undefined ? 'whatever its value' : `at ${exact(expect)}`;
    return {
      text: `${news ? `${news} ` : ''}Delete this counter, ${at}?`,
      note: `${now.holdCount ? 'Its open holds end too. ' : ''}This cannot be undone.`,
      choices: [choice],
    };
  };
}

/** How a counter has changed since the user saw it, and the condition to put on their answer. */
type Watch = (now: Counter, verb: string) => { news?: string; expect?: string; label: string };

/** A busy counter would never meet a condition, so after its second change the user may waive that. */
function watchSince(seen: bigint): Watch {
  const values = new Set([String(seen)]);
  return ({ value }, verb) => {
    const course = `from ${exact(seen)} to ${exact(value)} meanwhile.`;
    if (values.add(value).size > 2)
      return {
        news: `The counter keeps changing, and has gone ${course}`,
        label: `${verb} regardless`,
      };
    if (BigInt(value) === seen) return { expect: value, label: `Yes, ${verb.toLowerCase()}` };
    return { news: `The counter has gone ${course}`, expect: value, label: `${verb} anyway` };
  };
}

function adjustment(label: string, key: string, by: bigint): Choice {
  return {
    label,
    ops: [guard(key), { op: 'counter.increment', key, by: String(by) }],
    report: ([, after]) => `The counter was adjusted by ${signed(by)}, to ${exact(after.value)}.`,
  };
}

function guard(key: string, expect?: string): object {
  return { op: 'counter.get', key, ifPresent: true, expect };
}

function signed(amount: bigint): string {
  return amount > 0n ? `+${exact(amount)}` : exact(amount);
}

function fits(amount: bigint): boolean {
  return BigInt.asIntN(64, amount) === amount;
}
