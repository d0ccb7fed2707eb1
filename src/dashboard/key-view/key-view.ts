/**
 * The view of one key: a dialog that keeps itself up to date. `counter.ts`, `entry.ts` and `limit.ts`
 * each describe a kind of key, and `editor.ts` takes the user through a change.
 */
import { mayWrite, withDeadline } from '../shared/api.js';
import { connection } from '../shared/connection.js';
import { element } from '../shared/dom.js';
import { explain } from '../shared/failures.js';
import { patch } from '../shared/patch.js';
import type { Space } from '../shared/place.js';
import { Poller } from '../shared/poller.js';
import { counter } from './counter.js';
import { Editor } from './editor.js';
import { entry } from './entry.js';
import { limit } from './limit.js';
import { button } from './parts.js';
import type { Action, Offer, Subject } from './subject.js';

const INTERVAL_MS = 1000;
const TIMEOUT_MS = 10_000;

interface Listeners {
  /** The key may have been changed from this view. */
  onChange: () => void;
  /** The user has closed the view. */
  onClose: () => void;
}

let shown: Pick<KeyView<unknown>, 'refresh' | 'close'> | undefined;

const poller = new Poller(async (signal) => {
  await shown?.refresh(signal).catch(() => {});
  return INTERVAL_MS;
});

/** A limit is shown under `policy` even if it has used nothing there. */
export function openKey(
  { space, key, policy }: { space: Space; key: string; policy?: string },
  listeners: Listeners,
): void {
  closeKey();
  if (space === 'counters') shown = new KeyView(key, counter(key), listeners);
  else if (space === 'cache') shown = new KeyView(key, entry(key), listeners);
  else shown = new KeyView(key, limit(key, policy), listeners);
  poller.start();
}

export function closeKey(): void {
  poller.stop();
  shown?.close();
  shown = undefined;
}

class KeyView<State> {
  private readonly key: string;
  private readonly subject: Subject<State>;
  private readonly editor: Editor<State>;
  private readonly dialog = document.createElement('dialog');
  private readonly trouble = element('p', 'trouble error');
  private readonly body = element('div', 'body', element('p', 'empty', 'Loading…'));
  private readonly closer: HTMLElement;
  /** By the names of their buttons. */
  private readonly actions = new Map<string, Action<State>>();
  private latest: { state: State } | undefined;
  private readsBegun = 0;
  private readDrawn = 0;

  constructor(key: string, subject: Subject<State>, { onChange, onClose }: Listeners) {
    this.key = key;
    this.subject = subject;
    this.editor = new Editor({
      read: (signal) => this.refresh(signal),
      refocus: (name) => this.focus(name),
      onChange,
    });
    const { dialog, body, trouble, editor } = this;
    const title = element(
      'h2',
      '',
      element('span', 'note', subject.kind),
      ' ',
      element('span', 'key', key),
    );
    this.closer = button('Close', () => dialog.close());
    this.closer.autofocus = true;
    title.id = 'key-view-title';
    trouble.role = 'alert';
    Object.assign(dialog, { id: 'key-view', className: 'card' });
    dialog.setAttribute('aria-labelledby', title.id);
    dialog.append(element('header', '', title, this.closer), trouble, body, editor.root);
    dialog.addEventListener('keydown', (event) => {
      if (event.key === 'Escape' && editor.cancel()) event.preventDefault();
    });
    dialog.addEventListener('close', () => {
      if (shown !== this) return;
      closeKey();
      onClose();
    });
    document.body.append(dialog);
    dialog.showModal();
  }

  close(): void {
    this.editor.stop();
    this.dialog.close();
    this.dialog.remove();
  }

  /** Reads the key and shows it. A failure is shown too, and thrown. */
  async refresh(signal: AbortSignal): Promise<State> {
    const { scope = '' } = connection();
    if (!this.key.startsWith(scope)) {
      const refusal = `This token reaches only the keys that start with “${scope}”. Sign in with another to see this one.`;
      patch(this.body, [element('p', 'empty', refusal)]);
      throw new Error(refusal);
    }
    const number = ++this.readsBegun;
    const deadline = withDeadline(signal, TIMEOUT_MS);
    try {
      // If the token cannot be tested now, the service still refuses a change, and says why.
      const rights = mayWrite(deadline).catch(() => true);
      const [state, isWriter] = await Promise.all([this.subject.read(deadline), rights]);
      if (number > this.readDrawn) {
        this.readDrawn = number;
        this.draw(state, isWriter);
      }
      return state;
    } catch (error) {
      if (!signal.aborted && number > this.readDrawn) this.drawTrouble(error);
      throw error;
    }
  }

  private draw(state: State, isWriter: boolean): void {
    this.latest = { state };
    this.actions.clear();
    const offer: Offer<State> = (...actions) =>
      element('div', 'actions', ...(isWriter ? actions.map((it) => this.buttonFor(it)) : []));
    const parts = this.subject.draw(state, offer);
    const why = 'This token may only read. To make a change, sign in with one that may write.';
    const focused = this.body.contains(document.activeElement) ? document.activeElement : null;
    patch(this.body, isWriter ? parts : [...parts, element('p', 'note', why)]);
    if (focused?.isConnected === false) this.focus(focused.ariaLabel);
    this.body.classList.remove('stale');
    this.trouble.replaceChildren();
  }

  private drawTrouble(error: unknown): void {
    const age = this.latest ? ' What is shown may be old.' : '';
    patch(this.trouble, [new Text(`${explain(error)} Trying again.${age}`)]);
    if (this.latest) this.body.classList.add('stale');
    else this.body.replaceChildren();
  }

  /** A button outlasts the reading that made it, so it looks its action up when it is pressed. */
  private buttonFor(action: Action<State>): HTMLElement {
    const name = action.target ? `${action.label}: ${action.target}` : action.label;
    this.actions.set(name, action);
    const made = button(action.label, () => {
      const latest = this.actions.get(name);
      if (latest) this.editor.begin(name, latest, () => (this.latest as { state: State }).state);
    });
    made.ariaLabel = name;
    return made;
  }

  private focus(name: string | null): void {
    const buttons = [...this.body.querySelectorAll('button')];
    (buttons.find(({ ariaLabel }) => ariaLabel === name) ?? this.closer).focus();
  }
}
