import { formatCount } from '../format.js';

const REDRAW_INTERVAL_MS = 200;
const LOG_INTERVAL_MS = 5000;
const CLEAR_LINE = '\r\x1b[K';

interface Output {
  readonly isTTY?: boolean;
  write(text: string): unknown;
}

/** One line redrawn in place on a terminal; elsewhere, a plain line every few seconds. */
export class Progress {
  readonly #name: string;
  readonly #output: Output;
  readonly #nowMs: () => number;
  #shownMs: number;

  constructor(name: string, output: Output, nowMs = () => performance.now()) {
    this.#name = name;
    this.#output = output;
    this.#nowMs = nowMs;
    this.#shownMs = nowMs();
    this.#show('starting');
  }

  update(replies: number, requests: number): void {
    const intervalMs = this.#output.isTTY ? REDRAW_INTERVAL_MS : LOG_INTERVAL_MS;
    if (this.#nowMs() - this.#shownMs < intervalMs) return;
    this.#shownMs = this.#nowMs();
    const percent = Math.floor((100 * replies) / requests);
    this.#show(`${formatCount(replies)} of ${formatCount(requests)} requests (${percent}%)`);
  }

  finish(status: string): void {
    this.#show(status);
    if (this.#output.isTTY) this.#output.write('\n');
  }

  #show(text: string): void {
    const line = `${this.#name}: ${text}`;
    this.#output.write(this.#output.isTTY ? CLEAR_LINE + line : `${line}\n`);
  }
}
