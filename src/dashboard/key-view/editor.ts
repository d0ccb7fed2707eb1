/** Takes the user through one change at a time: its form, its confirmation, and its outcome. */
import { element } from '../shared/dom.js';
import { explain } from '../shared/failures.js';
import { button } from './parts.js';
import { send } from './send.js';
import type { Action, Choice, Form, Proposal, Question } from './subject.js';

interface Host<State> {
  /** Reads the key afresh, and shows it. */
  read(signal: AbortSignal): Promise<State>;
  /** Puts the focus back on the button of this name. */
  refocus(name: string): void;
  onChange(): void;
}

export class Editor<State> {
  private readonly outcome = element('p', 'outcome');
  private readonly step = element('div', 'step');
  readonly root = element('footer', '', this.outcome, this.step);
  private readonly host: Host<State>;
  private readonly lifetime = new AbortController();
  private origin = '';
  private isWorking = false;

  constructor(host: Host<State>) {
    this.host = host;
    this.outcome.role = 'status';
    this.outcome.tabIndex = -1;
  }

  /** `name` is that of the action's button. */
  begin(name: string, action: Action<State>, latest: () => State): void {
    if (this.isWorking) return;
    this.origin = name;
    const first = action.start();
    if (typeof first === 'function') this.ask(first, first(latest()));
    else this.showForm(first, latest);
  }

  /** Returns whether there was a form or a question to leave. */
  cancel(): boolean {
    if (!this.step.hasChildNodes()) return false;
    this.finish('');
    return true;
  }

  stop(): void {
    this.lifetime.abort();
  }

  private showForm(form: Form<State>, latest: () => State): void {
    const fault = element('p', 'error');
    fault.role = 'alert';
    const cancel = button('Cancel', () => this.cancel());
    const buttons = element('div', 'actions', cancel, element('button', 'primary', 'Review'));
    const made = element('form', '', ...form.fields, fault, buttons);
    made.ariaLabel = this.origin;
    made.addEventListener('submit', (event) => {
      event.preventDefault();
      const proposal = form.review();
      if (typeof proposal === 'string') fault.textContent = proposal;
      else this.ask(proposal, proposal(latest()));
    });
    this.say('');
    this.step.replaceChildren(made);
    made.querySelector<HTMLElement>('input, select')?.focus();
  }

  private ask(proposal: Proposal<State>, { text, note, choices }: Question): void {
    if (choices.length === 0) return this.finish(text, 'bad');
    const cancel = button('Cancel', () => this.cancel());
    const answers = choices.map((choice) =>
      button(choice.label, () => void this.carryOut(proposal, choice), 'danger'),
    );
    const group = element(
      'div',
      '',
      element('p', 'question', text),
      note ? element('p', 'note', note) : '',
      element('div', 'actions', cancel, ...answers),
    );
    group.role = 'group';
    group.ariaLabel = text;
    this.say('');
    this.step.replaceChildren(group);
    // So that pressing Enter twice changes nothing.
    cancel.focus();
  }

  private async carryOut(proposal: Proposal<State>, choice: Choice): Promise<void> {
    this.isWorking = true;
    this.say('Working…');
    this.outcome.focus();
    this.step.replaceChildren();
    try {
      await this.attempt(proposal, choice);
    } catch (error) {
      this.finish(`Nothing was changed. ${explain(error)}`, 'bad');
    }
    this.isWorking = false;
  }

  /** Throws only if nothing was changed. */
  private async attempt(proposal: Proposal<State>, { label, basis }: Choice): Promise<void> {
    const { signal } = this.lifetime;
    const question = proposal(await this.host.read(signal));
    const choice = question.choices.find((it) => it.label === label && it.basis === basis);
    if (choice === undefined) return this.ask(proposal, question);

    const sent = await send(choice.ops, signal, (error) =>
      this.say(`${explain(error)} So the outcome is unknown. Looking it up…`, 'bad'),
    );
    if (sent.outcome === 'conflict')
      return this.ask(proposal, proposal(await this.host.read(signal)));
    this.host.onChange();
    // The outcome is known, whether or not the key can be read now.
    await this.host.read(signal).catch(() => {});
    if (sent.outcome === 'unknown') {
      const advice = 'Check the key above before you try again.';
      return this.finish(
        `The outcome is still unknown: it may or may not have been changed. ${advice}`,
        'bad',
      );
    }
    const doubt = sent.wasInDoubt ? 'The outcome was unknown, and has been looked up. ' : '';
    this.finish(doubt + choice.report(sent.results), 'good');
  }

  private finish(text: string, tone = ''): void {
    this.say(text, tone);
    this.host.refocus(this.origin);
    this.step.replaceChildren();
  }

  private say(text: string, tone = ''): void {
    // A screen reader would read the same words out again.
    if (this.outcome.textContent !== text) this.outcome.textContent = text;
    this.outcome.dataset.tone = tone;
  }
}
