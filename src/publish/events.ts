/**
 * What the publisher writes to the log, so that a crash finds each increment in exactly one place:
 * in its counter, in a sink's backlog, or in a batch with a fixed id.
 */
import { Backlog } from './backlog.js';
import {
  type Batch,
  type Delta,
  parseBatch,
  parseDelta,
  storedBatch,
  type StoredBatch,
  type StoredDelta,
  storedDeltas,
} from './batch.js';

const DELTAS_PER_EVENT = 10_000;

/** `sink` and `sinks` hold the `identity` of a sink's configuration. */
type Event =
  | {
      type: 'added';
      sinks: string[];
      deltas: StoredDelta[];
      overflow?: string;
      overflowCancelled?: string;
    }
  /** The backlog was emptied into batches. Their `queued` events follow in the same frame. */
  | { type: 'sealed'; sink: string }
  | { type: 'queued'; sink: string; batch: StoredBatch }
  /**
   * The batch has left the queue. If it was delivered or refused for good, `parts` is empty. If it
   * was split, `parts` are its halves. If it was pinned, `parts` is the pinned batch.
   */
  | { type: 'settled'; sink: string; id: string; parts: StoredBatch[] };

/** What one sink has yet to be sent. */
export interface Undelivered {
  batches: Batch[];
  backlog: Backlog;
}

function encode(event: Event): Buffer {
  return Buffer.from(JSON.stringify(event));
}

function queuedEvents(sink: string, batches: readonly Batch[]): Buffer[] {
  return batches.map((batch) => encode({ type: 'queued', sink, batch: storedBatch(batch) }));
}

export function addedEvent(sinks: string[], deltas: readonly Delta[]): Buffer {
  return encode({ type: 'added', sinks, deltas: storedDeltas(deltas) });
}

export function sealedEvents(sink: string, batches: readonly Batch[]): Buffer[] {
  return [encode({ type: 'sealed', sink }), ...queuedEvents(sink, batches)];
}

export function settledEvent(sink: string, id: string, parts: readonly Batch[]): Buffer {
  return encode({ type: 'settled', sink, id, parts: parts.map(storedBatch) });
}

/** For a save: the events that rebuild this state when they are replayed. */
export function stateEvents(sink: string, { batches, backlog }: Undelivered): Buffer[] {
  const events = queuedEvents(sink, batches);
  const { deltas, overflow } = backlog.contents();
  for (let start = 0; start < deltas.length; start += DELTAS_PER_EVENT) {
    events.push(addedEvent([sink], deltas.slice(start, start + DELTAS_PER_EVENT)));
  }
  const [[, sum, overflowCancelled]] = storedDeltas([overflow]);
  if (sum !== '0' || overflowCancelled !== undefined) {
    events.push(
      encode({ type: 'added', sinks: [sink], deltas: [], overflow: sum, overflowCancelled }),
    );
  }
  return events;
}

export function replayEvents(
  events: readonly Buffer[],
  nowMs: number,
  maxKeysOf: (sink: string) => number,
): Map<string, Undelivered> {
  const bySink = new Map<string, Undelivered>();
  const stateOf = (sink: string): Undelivered => {
    const state = bySink.get(sink) ?? { batches: [], backlog: new Backlog(nowMs) };
    bySink.set(sink, state);
    return state;
  };
  for (const bytes of events) {
    const event = JSON.parse(bytes.toString()) as Event;
    if (event.type === 'added') {
      for (const sink of event.sinks) {
        const { backlog } = stateOf(sink);
        const maxKeys = maxKeysOf(sink);
        for (const delta of event.deltas) backlog.add(parseDelta(delta), maxKeys);
        backlog.addOverflow(parseDelta(['', event.overflow ?? '0', event.overflowCancelled]));
      }
    } else if (event.type === 'sealed') {
      stateOf(event.sink).backlog = new Backlog(nowMs);
    } else if (event.type === 'queued') {
      stateOf(event.sink).batches.push(parseBatch(event.batch));
    } else {
      // A batch from the outbox has no `queued` event, so it may not be found here.
      const { batches } = stateOf(event.sink);
      const index = batches.findIndex(({ id }) => id === event.id);
      if (index >= 0) batches.splice(index, 1, ...event.parts.map(parseBatch));
    }
  }
  return bySink;
}
