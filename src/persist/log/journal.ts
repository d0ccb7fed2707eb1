import { WORD_BYTES } from '../../memory/arena.js';
import type { Durability } from '../../store/durability.js';
import type { LogClient } from '../../store/embedded/state/log/log-client.js';
import { LogStatus } from '../../store/embedded/state/log/log-control.js';
import { byteLengthOf } from '../disk.js';
import type { LogRequest } from './protocol.js';

/** The tag and the length that go before an event. */
const EVENT_HEAD_BYTES = 5;
const ROOM_POLL_MS = 10;
/** Several times the room that one slice of the collector usually takes in the log. */
const SLICE_BYTES = 2 ** 17;

export interface JournalParts {
  log: LogClient;
  durability: Durability;
  post(request: LogRequest): void;
  /** The service is stopping, and the disk has no room for what waits here. */
  onStuck(): void;
}

/** The supervisor's way into the log. Requests go in order, each once the disk has room for it. */
export class Journal {
  readonly #parts: JournalParts;
  readonly #waiting: (LogRequest | (() => void))[] = [];
  #timer: NodeJS.Timeout | undefined;
  #refusalsBefore: number | undefined;

  constructor(parts: JournalParts) {
    this.#parts = parts;
  }

  /** The events share a frame, so recovery finds all or none. */
  append(events: Uint8Array[]): void {
    const bytes = byteLengthOf(events) + events.length * EVENT_HEAD_BYTES;
    this.request({ type: 'events', events, chargeWords: Math.ceil(bytes / WORD_BYTES) });
  }

  request(request: LogRequest): void {
    this.#waiting.push(request);
    this.#postWaiting();
  }

  /** What `work` writes to the store shares a frame with what it appends. It must be short. */
  betweenCuts<T>(work: () => T): T {
    return this.#parts.log.betweenCuts(work);
  }

  /** Resolves once all that was appended, written or read is durable. A failed log never is. */
  async durable(): Promise<void> {
    const { log, durability } = this.#parts;
    await this.#allPosted();
    await new Promise<void>((resolve) => durability.whenDurable(log.control.nextCut(), resolve));
  }

  /** Call before `betweenCuts`, where nothing can wait for room. False if the disk is full. */
  async makeRoom(): Promise<boolean> {
    const { log } = this.#parts;
    const isOk = (): boolean => log.control.status.get() === LogStatus.ok;
    if (isOk() && (this.#waiting.length > 0 || !log.hasRoom(SLICE_BYTES))) await this.durable();
    return isOk();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#waiting.length = 0;
  }

  #allPosted(): Promise<void> | undefined {
    if (this.#waiting.length === 0) return undefined;
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #postWaiting(): void {
    const { control } = this.#parts.log;
    clearTimeout(this.#timer);
    for (; this.#waiting.length > 0; this.#waiting.shift()) {
      const [next] = this.#waiting;
      if (typeof next === 'function') {
        next();
        continue;
      }
      if (next.type === 'events' && !this.#pay(next.chargeWords))
        return this.#awaitRoom(next.chargeWords);
      this.#refusalsBefore = undefined;
      this.#parts.post(next);
      if (next.type === 'events') control.markDirty();
      else control.requestCut();
    }
  }

  #pay(chargeWords: number): boolean {
    const { control, isBetweenCuts } = this.#parts.log;
    if (chargeWords === 0) return true;
    if (!isBetweenCuts && control.isThrottled.get() === 0) return control.takeRoom(chargeWords);
    // In two cases the room is taken even if there is none. Inside `betweenCuts` the store has
    // already changed, and the events must share a frame with that change. While writers are
    // throttled, the checkpoint that they wait for would be queued behind these events.
    control.roomWords.add(-chargeWords);
    return true;
  }

  #awaitRoom(chargeWords: number): void {
    const { control } = this.#parts.log;
    const refusals = control.refusals.get();
    const isStopping = control.isStopping.get() === 1;
    if (isStopping && refusals !== (this.#refusalsBefore ??= refusals))
      return this.#parts.onStuck();
    control.askForRoom(chargeWords);
    this.#timer = setTimeout(() => this.#postWaiting(), ROOM_POLL_MS);
  }
}
