import type { Writable } from 'node:stream';

const MAX_QUEUED_BYTES = 4 * 2 ** 20;

interface QueuedLine {
  text: string;
  bytes: number;
  done: (written: boolean) => void;
}

/**
 * The one writer of standard output; it lives on the supervisor thread. Threads that wrote for
 * themselves would interleave their lines as soon as a pipe filled up.
 */
export class Output {
  readonly #stream: Writable;
  readonly #maxQueuedBytes: number;
  readonly #render: (line: string) => string;
  readonly #queue: QueuedLine[] = [];
  #queuedBytes = 0;
  #lastLine: Promise<unknown> = Promise.resolve();

  /** `render` gives the text to write for a line, which may be none. */
  constructor(
    stream: Writable,
    maxQueuedBytes = MAX_QUEUED_BYTES,
    render = (line: string) => line,
  ) {
    this.#render = render;
    this.#stream = stream;
    this.#maxQueuedBytes = maxQueuedBytes;
    // A reader that went away must not end the service. Each write reports its own failure.
    stream.on('error', () => {});
  }

  /**
   * Resolves to true once the line, which ends in a newline, has been handed to the system, and to
   * false if the queue is full or the write fails. The caller counts the loss or tries again.
   */
  write(line: string): Promise<boolean> {
    const text = this.#render(line);
    if (text === '') return Promise.resolve(true);
    const bytes = Buffer.byteLength(text);
    if (this.#queuedBytes + bytes > this.#maxQueuedBytes) return Promise.resolve(false);
    this.#queuedBytes += bytes;
    const written = new Promise<boolean>((done) => {
      if (this.#queue.push({ text, bytes, done }) === 1) this.#writeFirst();
    });
    this.#lastLine = written;
    return written;
  }

  /** Resolves once every line queued so far is written or has failed. */
  async flush(): Promise<void> {
    await this.#lastLine;
  }

  /** Writes one line. A pipe takes a short write whole or not at all, so an exit tears no line. */
  #writeFirst(): void {
    const line = this.#queue[0];
    this.#stream.write(line.text, (error) => {
      this.#queue.shift();
      this.#queuedBytes -= line.bytes;
      line.done(!error);
      if (this.#queue.length > 0) this.#writeFirst();
    });
  }
}
