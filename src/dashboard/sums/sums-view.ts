/** The page for sums: a pattern, and its groups as a chart, a table and a file. */
import { byId, element, link, refill } from '../shared/dom.js';
import { counted, whole } from '../shared/format.js';
import { go, hrefOf, type View } from '../shared/place.js';
import { Reader } from '../shared/reader.js';
import { barChart } from './bar-chart.js';
import { toCsv } from './csv.js';
import { MAX_GROUPS, type Question, rangeOf, readSums, sumOf, type Sums } from './groups.js';

const MAX_ROWS = 500;
const FIELDS = ['match', 'from', 'to', 'order'];

const form = byId<HTMLFormElement>('sums-form');
const fieldOf = (name: string): HTMLInputElement => byId(`sums-${name}`);

let asked: Question | undefined;
let shown: Sums | undefined;

const reader = new Reader(
  async (signal) => {
    const question = asked as Question;
    draw(await readSums(question, signal), question);
  },
  (words) => say(element('span', 'error', words)),
);

export const sumsView: View = {
  show(query) {
    const { match, from, to, order } = query;
    const question = match ? { match, from, to, isRanked: order === 'sum' } : undefined;
    if (JSON.stringify(question) !== JSON.stringify(asked)) {
      clear();
      asked = question;
      for (const name of FIELDS) fieldOf(name).value = query[name] ?? '';
      if (question) say('Adding up…');
    }
    byId('sums-help').hidden = question !== undefined;
    if (question) reader.follow(JSON.stringify(question));
  },
  hide: clear,
  clear,
};

function clear(): void {
  reader.stop();
  asked = undefined;
  form.reset();
  say();
  dropSums();
}

function dropSums(): void {
  shown = undefined;
  byId('sums-result').hidden = true;
  for (const part of ['total', 'chart', 'headings', 'rows', 'notes'])
    byId(`sums-${part}`).replaceChildren();
}

function say(...words: (Node | string)[]): void {
  byId('sums-message').replaceChildren(...words);
}

function draw(sums: Sums, question: Question): void {
  const { names, groups, isCut } = sums;
  if (groups.length === 0) {
    dropSums();
    return say(`No counter fits this pattern. ${rangeNote(question)}`);
  }
  shown = sums;
  say();
  const count = groups.reduce((total, group) => total + group.count, 0);
  const which = `${isCut ? `the ${question.isRanked ? 'largest' : 'first'} ` : ''}${counted(groups.length, 'group')}`;
  refill(byId('sums-total'), [
    element('strong', '', whole(sumOf(groups))),
    element('span', 'note', `the sum of ${counted(count, 'counter')} in ${which}`),
  ]);
  byId('sums-notes').textContent = notesOn(sums, question);
  refill(byId('sums-chart'), names.length > 0 ? barChart(groups, question.isRanked) : []);
  refill(byId('sums-headings'), [
    ...names.map((name) => element('th', 'label', name)),
    element('th', 'count', 'Counters'),
    element('th', '', 'Sum'),
  ]);
  const rows = groups
    .slice(0, MAX_ROWS)
    .map(({ labels, prefix, count, sum }) =>
      element(
        'tr',
        '',
        ...labels.map((label) =>
          element('td', 'label', link(hrefOf('keys', { prefix }), 'key', label)),
        ),
        element('td', 'note count', whole(count)),
        element('td', '', whole(sum)),
      ),
    );
  refill(byId('sums-rows'), rows);
  byId('sums-result').hidden = false;
}

function notesOn({ groups, isCut, isOfOneInstant }: Sums, question: Question): string {
  return [
    rangeNote(question),
    isCut &&
      `This page reads at most ${whole(MAX_GROUPS)} groups, so the total and the file leave out any others. Narrow the pattern or the range to see them.`,
    groups.length > MAX_ROWS &&
      `The table has the first ${MAX_ROWS} rows, and the file has ${whole(groups.length)}.`,
    !isOfOneInstant && 'The counters were read one after another, not at one instant.',
  ]
    .filter(Boolean)
    .join(' ');
}

function rangeNote(question: Question): string {
  const { from, to } = rangeOf(question);
  const bounds = [from && `from “${from}”`, to && `before “${to}”`].filter(Boolean);
  return bounds.length > 0 ? `Only keys ${bounds.join(' and ')} count.` : '';
}

form.addEventListener('submit', (event) => {
  event.preventDefault();
  go('sums', Object.fromEntries(FIELDS.map((name) => [name, fieldOf(name).value || undefined])));
  reader.refresh();
});
fieldOf('order').addEventListener('change', () => form.requestSubmit());

byId('sums-download').addEventListener('click', () => {
  if (shown === undefined) return;
  const href = URL.createObjectURL(new Blob([toCsv(shown)], { type: 'text/csv' }));
  const download = shown.isCut ? 'sums-partial.csv' : 'sums.csv';
  Object.assign(link(href, ''), { download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10_000);
});
