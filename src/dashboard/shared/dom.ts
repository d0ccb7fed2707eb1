import { patch } from './patch.js';

export function byId<E extends HTMLElement = HTMLElement>(id: string): E {
  return document.getElementById(id) as E;
}

/** Strings become text nodes, so nothing from the service is ever read as markup. */
export function element(
  tag: string,
  className: string,
  ...children: (Node | string)[]
): HTMLElement {
  const made = document.createElement(tag);
  if (className !== '') made.className = className;
  made.append(...children);
  return made;
}

export function link(href: string, className: string, ...children: (Node | string)[]): HTMLElement {
  return Object.assign(element('a', className, ...children), { href });
}

/** A term and its value, for a description list. */
export function definition([term, text]: [string, string]): HTMLElement {
  return element('div', '', element('dt', '', term), element('dd', '', text));
}

export function bar(share: number): HTMLElement {
  const fill = element('div', '');
  fill.style.width = `${100 * share}%`;
  return element('div', 'bar', fill);
}

/** As `patch`. If the link with the focus is replaced, the focus goes to its like, or else nearby. */
export function refill(parent: HTMLElement, children: Node[]): void {
  const focused = parent.querySelector<HTMLAnchorElement>('a:focus');
  patch(parent, children);
  if (focused === null || focused.isConnected) return;
  const links = [...parent.querySelectorAll('a')];
  const same =
    links.find((it) => it.href === focused.href) ?? links.find((it) => it.text === focused.text);
  (same ?? parent.closest<HTMLElement>('[tabindex]'))?.focus({ preventScroll: true });
}
