/** What a selection of keys and a sum should give, worked out with regular expressions and buffers. */

/** Both sides of each place where the orders of UTF-8 and UTF-16 differ, or a successor is odd. */
const ODD = ['\0', '!', '*', '{', 'é', '\ud7ff', '\ue000', '\uffff', '😀', '\u{10ffff}'];
const COMMON = ['a', 'b', ':', ':'];
const NAMES = ['__proto__', 'constructor', 'a"b', '7'];

export const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));

function randomText(random, minLength, maxLength) {
  const length = minLength + random.below(maxLength - minLength + 1);
  return Array.from({ length }, () => random.pick(random.oneIn(4) ? ODD : COMMON)).join('');
}

export const randomKey = (random) => randomText(random, 1, 7);

export function randomPattern(random) {
  const gaps = NAMES.slice(0, random.below(4)).map((name) => (random.oneIn(2) ? '*' : name));
  const literals = [randomText(random, gaps.length === 0 ? 1 : 0, 1)];
  for (let at = 1; at <= gaps.length; at++) {
    const isLast = at === gaps.length;
    literals.push(randomText(random, isLast ? 0 : 1, (isLast ? 0 : 1) + Number(random.oneIn(4))));
  }
  const exactly = (text) =>
    Array.from(text, (it) => `\\u{${it.codePointAt(0).toString(16)}}`).join('');
  const escaped = (text) => text.replace(/[*{]/g, '\\$&');
  let [text, source] = [escaped(literals[0]), exactly(literals[0])];
  for (const [at, gap] of gaps.entries()) {
    const next = exactly(literals[at + 1]);
    const rest = at === gaps.length - 1 ? '.*' : `(?:(?!${next}).)*`;
    text += (gap === '*' ? gap : `{${gap}}`) + escaped(literals[at + 1]);
    source += (gap === '*' ? rest : `(.${rest})`) + next;
  }
  return { gaps, literals, regExp: new RegExp(`^${source}$`, 'su'), toString: () => text };
}

export function randomSelection(random) {
  const [from, to] = [randomText(random, 1, 3), randomText(random, 1, 3)].sort(byBytes);
  const all = { prefix: randomText(random, 1, 1), from, to, match: randomPattern(random) };
  return Object.fromEntries(Object.entries(all).filter(() => random.oneIn(3)));
}

export function select(keys, { prefix = '', from = '', to, match }) {
  return [...keys]
    .filter((key) => key.startsWith(prefix) && (match?.regExp.test(key) ?? true))
    .filter((key) => byBytes(key, from) >= 0 && (to === undefined || byBytes(key, to) < 0))
    .sort(byBytes);
}

/** Groups go by their labels here, so two fillings that spelled one text would stay apart. */
export function groupsOf(values, selection) {
  const { gaps, literals, regExp } = selection.match;
  const groups = new Map();
  for (const key of select(values.keys(), selection)) {
    const fills = regExp.exec(key).slice(1);
    const id = JSON.stringify(fills);
    const labels = gaps.filter((gap) => gap !== '*').map((name, at) => [name, fills[at]]);
    const parts = gaps.map((gap, at) => (gap === '*' ? '' : fills.shift()) + literals[at + 1]);
    const { count, sum } = groups.get(id) ?? { count: 0, sum: 0 };
    const text = literals[0] + parts.join('');
    groups.set(id, { text, labels, count: count + 1, sum: sum + values.get(key) });
  }
  return [...groups.values()]
    .sort((a, b) => byBytes(a.text, b.text))
    .map(({ labels, count, sum }) => ({ labels: Object.fromEntries(labels), count, sum }));
}
