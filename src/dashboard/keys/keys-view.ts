/** The page for keys: one search, and a list for each kind of key. */
import { connection } from '../shared/connection.js';
import { byId, link, refill } from '../shared/dom.js';
import { folderOf } from '../shared/key-text.js';
import { go, here, hrefOf, type Query, type View } from '../shared/place.js';
import type { Search } from './folders.js';
import { KeyList } from './key-list.js';
import { type Kind, KINDS } from './kinds.js';

const TYPING_PAUSE_MS = 250;

const input = byId<HTMLInputElement>('search-text');
const how = byId<HTMLSelectElement>('search-how');
const lists = KINDS.map((kind) => new KeyList(kind));

let typing: number | undefined;
/** Where typing last led. More typing replaces that entry of the history. */
let typedHash: string | undefined;

export const keysView: View = {
  show(query) {
    const { scope = '' } = connection();
    const isAnywhere = query.contains !== undefined;
    const text = query.contains ?? query.prefix ?? '';
    // Text that is waiting to be searched for is newer than the URL.
    if (typing === undefined) {
      if (input.value !== text) input.value = text;
      how.value = isAnywhere ? 'contains' : 'prefix';
    }
    const search: Search =
      isAnywhere && text !== ''
        ? { text, isAnywhere }
        : { text: scope.startsWith(text) ? scope : text, isAnywhere: false };
    const only = KINDS.find(({ space }) => space === query.only);
    drawTrail(search, query, scope);
    drawKinds(only);
    for (const list of lists) list.show(query, search, only);
  },
  hide: clear,
  clear,
};

export function refreshKeys(): void {
  for (const list of lists) list.refresh();
}

function clear(): void {
  stopTyping();
  input.value = '';
  for (const list of lists) list.clear();
  for (const id of ['trail', 'kinds']) byId(id).replaceChildren();
}

/** The way back up, or the offer of a wider search. */
function drawTrail({ text, isAnywhere }: Search, { only }: Query, scope: string): void {
  const parts = [link(hrefOf('keys', { only }), '', scope === '' ? 'All keys' : 'Own keys')];
  let start = scope !== '' && text.startsWith(scope) ? scope.length : 0;
  for (let folder; !isAnywhere && (folder = folderOf(text, start)); start = folder.length) {
    parts.push(link(hrefOf('keys', { prefix: folder, only }), 'key', folder.slice(start)));
  }
  if (!isAnywhere && start === 0 && text !== '') {
    parts.push(
      link(hrefOf('keys', { contains: text, only }), 'wider', 'Find it anywhere in a key'),
    );
  }
  refill(byId('trail'), parts);
}

function drawKinds(only: Kind | undefined): void {
  const { prefix, contains } = here().query;
  const links = [undefined, ...KINDS].map((kind) => {
    const made = link(
      hrefOf('keys', { prefix, contains, only: kind?.space }),
      '',
      kind?.title ?? 'All',
    );
    made.ariaCurrent = kind === only ? 'true' : null;
    return made;
  });
  refill(byId('kinds'), links);
}

function stopTyping(): void {
  clearTimeout(typing);
  typing = undefined;
}

function search(): void {
  stopTyping();
  const text = how.value === 'prefix' ? input.value || undefined : input.value;
  go(
    'keys',
    { [how.value]: text, only: here().query.only },
    { replace: location.hash === typedHash },
  );
  typedHash = location.hash;
}

input.addEventListener('input', () => {
  stopTyping();
  typing = setTimeout(search, TYPING_PAUSE_MS);
});
how.addEventListener('change', search);
byId('search').addEventListener('submit', (event) => {
  event.preventDefault();
  search();
  typedHash = undefined;
  refreshKeys();
});
