import { invalid, TallycacheError, TimeoutError } from '../errors.js';
import type { Safety } from '../http/retry.js';
import { atEndOfTurn, Timeout } from '../http/timing.js';
import type { Transport } from '../http/transport.js';
import { IS_REQUEST_SCOPED } from '../platform.js';
import type { CallOptions, ClientOptions } from '../types.js';
import { Deadline } from './deadline.js';
import { Delivery } from './delivery.js';
import { type Operation, PendingCall } from './operation.js';
import { stagger } from './stagger.js';

/** The most that the service runs in a session. */
const MAX_BATCH_OPS = 128;
/** In UTF-16 units. An ASCII body of this length fits the fast lane, and any body fits a proxy. */
const MAX_BATCH_LENGTH = 30_000;
export const MAX_OP_LENGTH = 8000;
/** For each queue. Further calls wait, and then leave together in the next request. */
const MAX_REQUESTS_IN_FLIGHT = 32;

/** Calls that can share a request: of one safety, and with one time-out. */
interface Queue {
  readonly safety: Safety;
  readonly timeoutMs: number;
  calls: PendingCall[];
  /** The index of the first call that has not been sent. */
  next: number;
  inFlight: number;
  isDue: boolean;
  /** For the calls of this turn that have one. */
  deadline: Deadline | undefined;
}

/** Sends the calls that are made in one turn of the event loop together. */
export class Batcher {
  private readonly newQueues: () => CallQueues;
  private queues: CallQueues | undefined;

  constructor(transport: Transport, { batching = true, maxPending = 100_000 }: ClientOptions) {
    if (typeof batching !== 'boolean') throw invalid('batching', 'true or false');
    if (!(maxPending >= 1)) throw invalid('maxPending', '1 or more');
    this.newQueues = () => new CallQueues(transport, batching, maxPending);
  }

  /**
   * Throws, and does not reject, if the call cannot even be queued.
   * With `isDeadline`, the time-out covers all attempts together.
   */
  run<T>(operation: Operation<T>, options: CallOptions, isDeadline = false): Promise<T> {
    if (this.queues === undefined) {
      this.queues = this.newQueues();
      // In an edge runtime, queues must not outlive the incoming request that made them. They would
      // mix the calls of several requests, and would count for ever a call that nobody awaited. So
      // they are dropped once the ready promises have run, which is before any other request runs.
      if (IS_REQUEST_SCOPED) afterReadyPromises(() => (this.queues = undefined));
    }
    return this.queues.run(operation, options, isDeadline);
  }
}

function afterReadyPromises(callback: () => void): void {
  void Promise.resolve().then(callback);
}

/** Calls that may share requests, and the bounds on them. */
class CallQueues {
  private readonly transport: Transport;
  private readonly isOn: boolean;
  private readonly maxPending: number;
  private readonly queues: Record<Safety, Map<number, Queue>> = {
    read: new Map(),
    keyed: new Map(),
    session: new Map(),
    none: new Map(),
  };
  private pending = 0;
  private wasLastAlone = false;

  constructor(transport: Transport, isOn: boolean, maxPending: number) {
    this.transport = transport;
    this.isOn = isOn;
    this.maxPending = maxPending;
  }

  run<T>(operation: Operation<T>, options: CallOptions, isDeadline: boolean): Promise<T> {
    const { signal } = options;
    const timeoutMs = Number(options.timeoutMs ?? this.transport.timeoutMs);
    const outageMs = this.transport.retryPolicy.outageMsOf(operation.isCounting, options.outageMs);
    signal?.throwIfAborted();
    if (this.pending >= this.maxPending) {
      const message = `${this.pending} calls are waiting for their results, so this one was not sent; await some first, or raise "maxPending".`;
      throw new TallycacheError('too_many_calls', message);
    }
    this.pending++;
    const call = new PendingCall(operation, signal, outageMs, this.onCallEnd);
    const { json, safety } = operation;
    if (this.isOn && json !== undefined && json.length <= MAX_OP_LENGTH) {
      const queue = this.queueOf(safety, timeoutMs);
      if (isDeadline) {
        if (!queue.deadline || queue.deadline.isOver) queue.deadline = new Deadline(timeoutMs);
        call.deadline = queue.deadline.add(call);
      }
      this.enqueue(call as PendingCall, queue);
    } else {
      if (isDeadline) call.deadline = new Deadline(timeoutMs).add(call);
      void new Delivery(this.transport, [call as PendingCall], timeoutMs).run();
    }
    return call.result;
  }

  private readonly onCallEnd = (): void => void this.pending--;

  private queueOf(safety: Safety, timeoutMs: number): Queue {
    let queue = this.queues[safety].get(timeoutMs);
    if (queue === undefined) {
      queue = {
        safety,
        timeoutMs,
        calls: [],
        next: 0,
        inFlight: 0,
        isDue: false,
        deadline: undefined,
      };
      this.queues[safety].set(timeoutMs, queue);
    }
    return queue;
  }

  private enqueue(call: PendingCall, queue: Queue): void {
    queue.calls.push(call);
    if (queue.isDue) return;
    queue.isDue = true;
    // A program that makes one call at a time need not wait for the rest of the turn.
    const isAlone = this.wasLastAlone && this.pending === 1;
    const later = IS_REQUEST_SCOPED ? afterReadyPromises : atEndOfTurn;
    ((isAlone && this.transport.platform.afterPromises) || later)(() => {
      queue.isDue = false;
      queue.deadline = undefined;
      this.flush(queue);
    });
  }

  private flush(queue: Queue): void {
    while (queue.inFlight < MAX_REQUESTS_IN_FLIGHT) {
      const calls = takeBatch(queue);
      if (calls.length === 0) break;
      queue.inFlight++;
      this.wasLastAlone = this.pending === 1;
      void this.deliveryOf(calls, queue)
        .run()
        .then(() => {
          queue.inFlight--;
          if (!queue.isDue) this.flush(queue);
        });
    }
    this.watchWaiting(queue);
    const isIdle = queue.inFlight === 0 && !queue.isDue;
    // The next call nearly always has the client's own time-out, so that queue stays.
    if (isIdle && queue.timeoutMs !== this.transport.timeoutMs)
      this.queues[queue.safety].delete(queue.timeoutMs);
  }

  private deliveryOf(calls: PendingCall[], { timeoutMs }: Queue): Delivery {
    const { transport } = this;
    if (calls.length === 1) return new Delivery(transport, calls, timeoutMs);
    const sentMs = performance.now();
    return new Delivery(transport, calls, timeoutMs, (answered) =>
      stagger(answered, this.pending, performance.now() - sentMs, transport.platform),
    );
  }

  /** A call waits for a request no longer than it would for a reply, unless it is waiting out an outage. */
  private watchWaiting(queue: Queue): void {
    const { calls, timeoutMs } = queue;
    const last = calls.at(-1);
    if (last && queue.next < calls.length) {
      last.queueTimeout ??= new Timeout(() => {
        const error = new TimeoutError(timeoutMs);
        const due = queue.calls.slice(queue.next, queue.calls.indexOf(last, queue.next) + 1);
        for (const call of due)
          if (!this.transport.retryPolicy.excusesQueuing(call.outageMs, timeoutMs))
            call.reject(error);
        while (queue.calls[queue.next]?.isOpen === false) shift(queue);
        last.queueTimeout = undefined;
        this.watchWaiting(queue);
      }, timeoutMs);
    }
    if (2 * queue.next < calls.length) return;
    queue.calls = calls.slice(queue.next);
    queue.next = 0;
  }
}

function shift(queue: Queue): PendingCall {
  const call = queue.calls[queue.next++];
  call.queueTimeout?.cancel();
  return call;
}

function takeBatch(queue: Queue): PendingCall[] {
  const batch: PendingCall[] = [];
  for (
    let length = 0;
    queue.next < queue.calls.length && batch.length < MAX_BATCH_OPS;
    shift(queue)
  ) {
    const call = queue.calls[queue.next];
    if (!call.isOpen) continue;
    length += (call.operation.json as string).length + 1;
    if (length > MAX_BATCH_LENGTH) break;
    batch.push(call);
  }
  return batch;
}
