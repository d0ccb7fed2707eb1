/** Keeps the open key in the URL, so that it can be linked to, reloaded, and closed with Back. */
import { closeKey, openKey } from '../key-view/key-view.js';
import { connection, onConnection } from '../shared/connection.js';
import { go, here, onPlace, type Space } from '../shared/place.js';

const SPACES: readonly (string | undefined)[] = ['counters', 'cache', 'limits'];

interface Opened {
  href?: string;
  space?: string;
}

export function followOpenKey(onChange: () => void): void {
  let shown: string | undefined;
  let opened: Opened = {};

  function follow(): void {
    const { open, key, policy } = here().query;
    const isOpen = key && SPACES.includes(open) && connection().scope !== undefined;
    const wanted = isOpen ? JSON.stringify([open, key, policy]) : undefined;
    if (wanted === shown) return;
    shown = wanted;
    if (!isOpen) {
      closeKey();
      return returnFocus(opened);
    }
    opened = { href: location.href, space: open };
    const onClose = (): void => {
      if (shown !== wanted) return;
      const { view, query } = here();
      go(view, { ...query, open: undefined, key: undefined, policy: undefined });
    };
    openKey({ space: open as Space, key, policy }, { onChange, onClose });
  }
  onPlace(follow);
  onConnection(follow);
}

/** The link that opened the key may have been drawn anew since, or have gone with its key. */
function returnFocus({ href, space }: Opened): void {
  const opener = [...document.links].find((link) => link.href === href);
  (opener ?? document.getElementById(`${space}-list`))?.focus();
}
