import { byId, element, link, refill } from '../shared/dom.js';
import { counted, whole } from '../shared/format.js';
import { folderOf, literalPattern, sharedSeparator } from '../shared/key-text.js';
import { go, hrefOf, type Query } from '../shared/place.js';
import { Reader } from '../shared/reader.js';
import { BATCH_SIZE, type Page, type PageRequest, readPage, readTotals } from './folders.js';
import type { Row, Search, Totals } from './folders.js';
import type { Kind } from './kinds.js';

/** A list has fewer rows while the others are shown too. */
const PAGE_SIZES = { alone: 50, together: 10 };

/** The keys of one kind that the search finds, a page at a time. */
export class KeyList {
  private readonly kind: Kind;
  /** The URL's argument for the first key of this list's page. */
  private readonly fromName: string;
  private readonly reader: Reader;

  private readonly summary = element('p', 'note summary');
  private readonly message = element('p', 'message');
  private readonly body = element('tbody', '');
  private readonly previous = element('button', '', 'Previous');
  private readonly next = element('button', '', 'Next');
  private readonly pager = element('footer', '', this.previous, this.next);
  private readonly table: HTMLElement;
  private readonly section: HTMLElement;

  private query: Query = {};
  private wanted: PageRequest | undefined;
  private page: Page | undefined;
  /** Whether `page` is the wanted one, and not the one that stays until that is read. */
  private isCurrent = false;
  private failure: string | undefined;
  /** Of counters, by large folder. Those of the whole search are under ''. */
  private readonly totals = new Map<string, Totals>();
  /** Where the page before each one starts, since a listing only goes forwards. */
  private readonly pagesBefore = new Map<string, string | undefined>();

  constructor(kind: Kind) {
    this.kind = kind;
    this.fromName = `${kind.space}From`;
    this.reader = new Reader(
      (signal) => this.read(this.wanted as PageRequest, signal),
      (words) => {
        this.failure = words;
        if (!this.isCurrent) this.page = undefined;
        this.draw();
      },
    );
    const headings = ['Key', ...kind.headings].map((text) => element('th', '', text));
    this.table = element('table', '', element('thead', '', element('tr', '', ...headings)));
    this.table.append(this.body);
    const header = element('header', '', element('h2', '', kind.title), this.summary);
    this.section = element(
      'section',
      'card key-list',
      header,
      this.message,
      this.table,
      this.pager,
    );
    Object.assign(this.section, { id: `${kind.space}-list`, tabIndex: -1, ariaLabel: kind.title });
    this.message.role = 'status';
    this.previous.addEventListener('click', () => this.turnBack());
    this.next.addEventListener('click', () => this.turnForward());
    byId('key-lists').append(this.section);
  }

  show(query: Query, search: Search, only: Kind | undefined): void {
    if (only !== undefined && only !== this.kind) return this.clear();
    const size = only ? PAGE_SIZES.alone : PAGE_SIZES.together;
    const wanted = { space: this.kind.space, search, from: query[this.fromName], size };
    const subjectOf = (it?: PageRequest): string => JSON.stringify([it?.search, it?.size]);
    if (subjectOf(wanted) !== subjectOf(this.wanted)) this.forget();
    if (wanted.from !== this.wanted?.from) this.isCurrent = false;
    this.query = query;
    this.wanted = wanted;
    this.section.hidden = false;
    this.reader.follow(JSON.stringify(wanted));
    this.draw();
  }

  refresh(): void {
    this.reader.refresh();
  }

  clear(): void {
    this.reader.stop();
    this.forget();
    this.query = {};
    this.wanted = undefined;
    this.section.hidden = true;
    for (const part of [this.summary, this.message]) part.replaceChildren();
  }

  private forget(): void {
    this.page = this.failure = undefined;
    this.isCurrent = false;
    this.totals.clear();
    this.pagesBefore.clear();
    // The row that has the focus is about to go.
    if (this.body.contains(document.activeElement)) this.section.focus();
    this.body.replaceChildren();
  }

  private async read(wanted: PageRequest, signal: AbortSignal): Promise<void> {
    const isRefresh = this.isCurrent;
    for await (const page of readPage(wanted, signal)) {
      if (page.isLoading && (isRefresh || page.rows.length === 0)) continue;
      // Every key from this page on is gone.
      if (page.rows.length === 0 && wanted.from !== undefined) return this.turnTo(undefined, true);
      [this.page, this.isCurrent, this.failure] = [page, true, undefined];
      this.draw();
    }
    if (wanted.space !== 'counters') return;
    const { rows } = this.page as Page;
    const folders = rows.filter((row) => row.isCut).map((row) => row.folder as string);
    for (const folder of this.isOnlyPage() ? folders : [...folders, '']) {
      // Turning a page should not cost a walk of all pages.
      if (!isRefresh && this.totals.has(folder)) continue;
      const search = folder === '' ? wanted.search : { text: folder, isAnywhere: false };
      this.totals.set(folder, await readTotals(search, signal));
      this.draw();
    }
  }

  private isOnlyPage(): boolean {
    const { page, wanted, isCurrent } = this;
    return isCurrent && !page?.isLoading && (page?.next ?? wanted?.from) === undefined;
  }

  private turnBack(): void {
    const from = this.wanted?.from;
    if (from !== undefined) this.turnTo(this.pagesBefore.get(from));
  }

  private turnForward(): void {
    const next = this.page?.next;
    if (next === undefined || !this.isCurrent) return;
    this.pagesBefore.set(next, this.wanted?.from);
    this.turnTo(next);
  }

  private turnTo(from: string | undefined, replace = false): void {
    go('keys', { ...this.query, [this.fromName]: from }, { replace });
  }

  private draw(): void {
    const { page, isCurrent, failure } = this;
    const { search, from } = this.wanted as PageRequest;
    const rows = page?.rows ?? [];
    const isLoading = failure === undefined && (!isCurrent || page?.isLoading === true);
    refill(
      this.body,
      rows.map((row) => this.rowOf(row, search)),
    );
    this.table.hidden = rows.length === 0;
    this.section.ariaBusy = String(isLoading);
    refill(this.summary, [
      new Text(isLoading ? 'Reading…' : this.summaryOf(rows)),
      ...this.chartLink(rows, search),
    ]);
    const isEmpty = !isLoading && rows.length === 0;
    refill(
      this.message,
      failure ? [element('span', 'error', failure)] : isEmpty ? [this.none(search)] : [],
    );
    // A button that is disabled or hidden would lose the focus.
    this.pager.hidden = (from ?? page?.next) === undefined && !this.pager.matches(':focus-within');
    this.previous.ariaDisabled = String(from === undefined);
    this.previous.textContent = !from || this.pagesBefore.has(from) ? 'Previous' : 'First page';
    this.next.ariaDisabled = String(!isCurrent || page?.next === undefined);
  }

  private none({ text, isAnywhere }: Search): HTMLElement {
    const [one, many] = this.kind.nouns;
    if (text === '') return element('span', '', `There are no ${many}.`);
    const how = isAnywhere ? 'contains' : 'starts with';
    return element('span', '', `No ${one} ${how} “`, element('bdi', '', text), '”.');
  }

  private chartLink(rows: Row[], { text, isAnywhere }: Search): HTMLElement[] {
    const isFolder = !isAnywhere && folderOf(text, text.length - 1) === text;
    if (this.kind.space !== 'counters' || !isFolder || rows.length === 0) return [];
    const keys = rows.flatMap((row) => row.keys);
    return [link(sumsHref(text, keys), '', 'Chart')];
  }

  private totalsOf(row: Row): Totals | undefined {
    return row.isCut ? this.totals.get(row.folder as string) : row;
  }

  private summaryOf(rows: Row[]): string {
    const parts = this.isOnlyPage() ? rows.map((row) => this.totalsOf(row)) : [this.totals.get('')];
    const isSummed = this.kind.space === 'counters';
    if (rows.length === 0) return '';
    if (!parts.every((part) => part !== undefined))
      return isSummed && this.failure === undefined ? 'Adding up…' : '';
    const count = parts.reduce((total, part) => total + part.count, 0);
    const sum = parts.reduce((total, part) => total + part.sum, 0n);
    return counted(count, ...this.kind.nouns) + (isSummed ? ` · sum ${whole(sum)}` : '');
  }

  private rowOf(row: Row, search: Search): HTMLElement {
    const { folder, first, readAtMs } = row;
    const { space, headings } = this.kind;
    if (folder === undefined) {
      const href = hrefOf('keys', {
        ...this.query,
        open: space,
        key: first.key,
        policy: undefined,
      });
      const name = element('td', '', keyLink(href, first.key, search));
      return element('tr', '', name, ...this.kind.cells(first, readAtMs));
    }
    const totals = this.totalsOf(row);
    const name = element(
      'td',
      '',
      keyLink(hrefOf('keys', { prefix: folder, only: this.query.only }), folder, search),
      element('span', 'note', totals ? counted(totals.count, 'key') : `${whole(BATCH_SIZE)}+ keys`),
    );
    const cells = headings.map(() => element('td', 'figure'));
    if (space === 'counters') {
      cells[0].append(totals ? whole(totals.sum) : '…');
      name.append(link(sumsHref(folder, row.keys), 'note', 'Chart'));
    }
    return element('tr', 'folder', name, ...cells);
  }
}

/** The part that all rows share is faint. */
function keyLink(href: string, name: string, { text, isAnywhere }: Search): HTMLElement {
  const shared = isAnywhere || name === text ? '' : text;
  return link(href, 'key', element('span', 'shared', shared), name.slice(shared.length));
}

/** Leads to the sums of a folder's parts, or of its single keys if these have no common form. */
function sumsHref(folder: string, keys: string[]): string {
  const separator = sharedSeparator(keys, folder);
  return hrefOf('sums', {
    match: `${literalPattern(folder)}{part}${separator && `${separator}*`}`,
  });
}
