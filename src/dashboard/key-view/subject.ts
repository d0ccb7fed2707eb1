/** What each kind of key gives the view: how to read it, how to show it, and what can be done to it. */

export interface Subject<State> {
  /** As a heading. */
  kind: string;
  read(signal: AbortSignal): Promise<State>;
  /** `offer` gives the row of buttons for some actions. */
  draw(state: State, offer: Offer<State>): Node[];
}

export type Offer<State> = (...actions: Action<State>[]) => HTMLElement;

export interface Action<State> {
  label: string;
  /** Tells apart the actions that have one label, for screen readers too. */
  target?: string;
  start(): Form<State> | Proposal<State>;
}

export interface Form<State> {
  fields: Node[];
  /** Gives a sentence for the user if a field is at fault. */
  review(): Proposal<State> | string;
}

/** A change that the user wants, as it has to be put to them given the key's latest state. */
export type Proposal<State> = (now: State) => Question;

export interface Question {
  text: string;
  note?: string;
  /** None if the change can no longer be made. */
  choices: Choice[];
}

export interface Choice {
  label: string;
  /** What the user's consent rests on. If it has changed since, they are asked again. */
  basis?: string;
  /** They run as one atomic batch. */
  ops: object[];
  /** Says what happened. */
  report(results: Result[]): string;
}

/** Of an op. Only a counter's says anything. */
export interface Result {
  value: string;
}
