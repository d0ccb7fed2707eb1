/** Shows one key, and changes it after a confirmation. */
import { mayWrite, request, withDeadline } from '../shared/api.js';
import { byId, definition, element } from '../shared/dom.js';
import type { Action, Description, KeySpace, ListedKey } from './key-spaces.js';

const TIMEOUT_MS = 10_000;

const dialog = byId<HTMLDialogElement>('key-dialog');
let showing = new AbortController();

export async function openKey(
  space: KeySpace,
  item: ListedKey,
  onChange: () => void,
): Promise<void> {
  showing.abort();
  const { signal } = (showing = new AbortController());
  byId('key-name').textContent = item.key;
  drawDescription({ facts: [], actions: [] });
  offer('Loading…');
  dialog.showModal();
  try {
    const deadline = withDeadline(signal, TIMEOUT_MS);
    const [description, isWriter] = await Promise.all([
      space.describe(item, deadline),
      mayWrite(deadline),
    ]);
    if (signal.aborted) return;
    drawDescription(description);
    if (isWriter) offerActions(description.actions, onChange);
    else offer('To change it, sign in with a token that may write.');
  } catch (error) {
    if (!signal.aborted) offer((error as Error).message);
  }
}

export function closeKey(): void {
  showing.abort();
  dialog.close();
}

function drawDescription({ facts, content }: Description): void {
  byId('key-facts').replaceChildren(...facts.map(definition));
  byId('key-content').hidden = content === undefined;
  byId('key-content').textContent = content ?? '';
}

function offerActions(actions: Action[], onChange: () => void): void {
  const confirm = (action: Action): void => {
    const cancel = button('Cancel', '', () => offerActions(actions, onChange));
    const yes = button(
      `Yes, ${action.label.split(' ')[0].toLowerCase()}`,
      'danger',
      () => void perform(action, onChange),
    );
    offer(`${action.question} This cannot be undone.`, [cancel, yes], false);
    // So that pressing Enter twice changes nothing.
    cancel.focus();
  };
  offer(
    '',
    actions.map((action) => button(action.label, '', () => confirm(action))),
  );
}

async function perform({ method, path }: Action, onChange: () => void): Promise<void> {
  const { signal } = showing;
  offer('Working…');
  try {
    await request(path, AbortSignal.timeout(TIMEOUT_MS), { method });
    if (!signal.aborted) closeKey();
  } catch (error) {
    if (!signal.aborted) offer((error as Error).message);
  }
  onChange();
}

function offer(message: string, buttons: HTMLElement[] = [], canClose = true): void {
  byId('key-message').textContent = message;
  byId('key-actions').replaceChildren(
    ...buttons,
    ...(canClose ? [button('Close', '', closeKey)] : []),
  );
}

function button(label: string, className: string, onClick: () => void): HTMLElement {
  const made = element('button', className, label);
  // The second click of a double one must not land on the button that has just taken this place.
  made.addEventListener('click', ({ detail }) => detail < 2 && onClick());
  return made;
}
