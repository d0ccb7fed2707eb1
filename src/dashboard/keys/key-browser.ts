/** Pages through the keys of one kind. A listing walks every key, so it is read only when asked for. */
import { request, withDeadline } from '../shared/api.js';
import { byId, element } from '../shared/dom.js';
import { closeKey, openKey } from './key-dialog.js';
import { KEY_SPACES, type KeySpace, type ListedKey } from './key-spaces.js';

const PAGE_SIZE = 20;
const TYPING_PAUSE_MS = 300;
const TIMEOUT_MS = 120_000;

const search = byId<HTMLInputElement>('key-prefix');
const tabs = [...byId('key-spaces').querySelectorAll('button')];
const [back, forward] = ['previous-keys', 'next-keys'].map((id) => byId<HTMLButtonElement>(id));

let space = KEY_SPACES.counters;
/** The cursor of each page from the second to the one that is shown. It is empty on the first. */
let cursors: string[] = [];
let nextCursor: string | null = null;
let loading: AbortController | undefined;
let typing: number | undefined;

export function browseKeys(): void {
  cursors = [];
  void load();
}

export function clearKeys(): void {
  clearTimeout(typing);
  loading?.abort();
  closeKey();
  cursors = [];
  showMessage('Choose a kind of key, or search.');
}

async function load(): Promise<void> {
  clearTimeout(typing);
  loading?.abort();
  const { signal } = (loading = new AbortController());
  const prefix = search.value;
  const query = new URLSearchParams({ prefix, limit: String(PAGE_SIZE) });
  if (cursors.length > 0) query.set('cursor', cursors[cursors.length - 1]);
  for (const tab of tabs) tab.ariaPressed = String(KEY_SPACES[tab.value] === space);
  back.disabled = forward.disabled = true;
  try {
    const reply = await request(
      `${space.path}?${query.toString()}`,
      withDeadline(signal, TIMEOUT_MS),
    );
    const page = reply.exactJson<{ items: ListedKey[]; cursor: string | null }>();
    if (signal.aborted) return;
    nextCursor = page.cursor;
    if (page.items.length > 0) return draw(space, page.items);
    // The last key of this page has been deleted, so go back one page.
    if (cursors.pop() !== undefined) return await load();
    showMessage(
      prefix === '' ? `There is no ${space.noun}.` : `No ${space.noun} starts with “${prefix}”.`,
    );
  } catch (error) {
    if (!signal.aborted) showMessage((error as Error).message);
  }
}

function draw(shown: KeySpace, items: ListedKey[]): void {
  const rows = items.map((item) => {
    const open = element('button', 'key', item.key);
    open.addEventListener('click', () => void openKey(shown, item, () => void load()));
    const [figure, time] = shown.cells(item);
    return element(
      'tr',
      '',
      element('td', '', open),
      element('td', '', figure),
      element('td', 'note', time),
    );
  });
  byId('key-headings').replaceChildren(
    ...['Key', ...shown.headings].map((text) => element('th', '', text)),
  );
  byId('key-rows').replaceChildren(...rows);
  byId('key-page').textContent = `Page ${cursors.length + 1}, in no order`;
  back.disabled = cursors.length === 0;
  forward.disabled = nextCursor === null;
  byId('key-list').hidden = false;
  byId('no-keys').hidden = true;
}

function showMessage(message: string): void {
  byId('key-list').hidden = true;
  byId('key-rows').replaceChildren();
  byId('no-keys').hidden = false;
  byId('no-keys').textContent = message;
}

for (const tab of tabs) {
  tab.addEventListener('click', () => {
    space = KEY_SPACES[tab.value];
    browseKeys();
  });
}
search.addEventListener('input', () => {
  clearTimeout(typing);
  typing = setTimeout(browseKeys, TYPING_PAUSE_MS);
});
back.addEventListener('click', () => {
  cursors.pop();
  void load();
});
forward.addEventListener('click', () => {
  if (nextCursor !== null) cursors.push(nextCursor);
  void load();
});
