import { randomUUID } from 'node:crypto';
import type { CounterChange, KeyCrossing } from '../../../store/change-feed.js';
import type { Client } from '../../../store/redis/client.js';
import { SLOT_BY_BUCKET } from '../../../store/redis/layout.js';
import type { Reply } from '../../../store/redis/link.js';
import type { Script } from '../../../store/redis/script.js';
import type { Changed, Packed, QueuedSink, QueueState } from '../../../store/sink-queues.js';
import type { SinkQueue, SinkQueues, Subscriber } from '../../../store/sink-queues.js';
import { LETTERS } from './index.js';
import { COMMIT, DROP, QUEUE, REGISTER } from './queue-scripts.js';

/** The queues are in this bucket's slot, so that one script can add to all of them. */
const BUCKET = 0;
const NOTHING: Packed = { texts: [], deltas: 0 };

/** A bucket's increments, set aside. It is committed only if `after` is still the last that was. */
export interface Claim {
  bucket: number;
  number: number;
  after: number;
}

interface Registry {
  sinks: Record<string, { maxBacklog: number }>;
  due: Record<string, number>;
  committed: Record<number, number | undefined>;
}

/** What is read here is acted on elsewhere, so every reply waits for the replicas. */
function run(
  client: Client,
  script: Script,
  names: string[],
  request: object,
  texts: string[] = [],
): Promise<Reply> {
  return client.run({
    script,
    slot: SLOT_BY_BUCKET[BUCKET],
    keys: names.map((name) => client.layout.name(LETTERS.queues, BUCKET, name)),
    args: [JSON.stringify(request), ...texts],
    needsReplicas: () => true,
  });
}

/** The first `count` of a sink's keys. */
function namesOf(identity: string, count: number): string[] {
  return ['state', 'backlog', 'batches', 'lease'].slice(0, count).map((it) => `${it}:${identity}`);
}

/** Which sinks there are among all instances, and which claims their backlogs have been given. */
export class RedisSinkQueues implements SinkQueues {
  subscriber: Subscriber | undefined;
  private readonly client: Client;
  private readonly instance = randomUUID();
  private readonly receipt = `receipt:${this.instance}`;
  private registry: Registry = { sinks: {}, due: {}, committed: {} };

  constructor(client: Client) {
    this.client = client;
  }

  async subscribe(subscriber: Subscriber): Promise<void> {
    this.subscriber = subscriber;
    // The service starts while Redis declines writes. Each pass tries again, and reports the cause.
    await this.refresh().catch(() => {});
  }

  sinks(): QueuedSink[] {
    const sinks = Object.entries(this.registry.sinks);
    return sinks.map(([identity, { maxBacklog }]) => ({ identity, maxBacklog }));
  }

  queueOf(identity: string): SinkQueue {
    return new RedisSinkQueue(this.client, identity, this.instance);
  }

  lastCommitted(bucket: number): number {
    return this.registry.committed[bucket] ?? 0;
  }

  async refresh(): Promise<void> {
    const { client, subscriber } = this;
    const { sinks = [], absenceMs, orphanLifeMs = Number.MAX_SAFE_INTEGER } = subscriber ?? {};
    const request = { sinks, absenceMs, orphanLifeMs, now: client.clock?.() };
    const names = ['sinks', 'orphans', 'buckets', this.receipt];
    const reply = (await run(client, REGISTER, names, request)) as Buffer;
    this.registry = JSON.parse(reply.toString()) as Registry;
    for (const [identity, sinceMs] of Object.entries(this.registry.due)) {
      const dropped = ['orphans', ...namesOf(identity, 3)];
      const deltas = (await run(client, DROP, dropped, { identity, sinceMs })) as number;
      if (deltas > 0) subscriber?.onDropped(identity, deltas);
    }
  }

  /** Resolves to false if that needs a `refresh` first. After a rejection, repeat it with the same `id`. */
  async commit(
    id: string,
    claims: Claim[],
    changes: CounterChange[],
    crossings: KeyCrossing[],
  ): Promise<boolean> {
    const sinks = Object.keys(this.registry.sinks);
    const { texts, deltas } =
      (sinks.length > 0 && this.subscriber?.pack(changes, crossings)) || NOTHING;
    const names = ['sinks', 'buckets', this.receipt, ...sinks.flatMap((it) => namesOf(it, 2))];
    if ((await run(this.client, COMMIT, names, { id, claims, sinks, deltas }, texts)) === 0)
      return false;
    for (const { bucket, number } of claims) this.registry.committed[bucket] = number;
    return true;
  }
}

class RedisSinkQueue implements SinkQueue {
  private readonly client: Client;
  private readonly names: string[];
  private readonly instance: string;

  constructor(client: Client, identity: string, instance: string) {
    this.client = client;
    this.names = namesOf(identity, 4);
    this.instance = instance;
  }

  look(): Promise<QueueState> {
    return this.step({ step: 'look' });
  }

  hold(leaseMs: number, failure?: string): Promise<QueueState> {
    return this.step({ step: 'hold', leaseMs, failure });
  }

  release(): Promise<QueueState> {
    return this.step({ step: 'release' });
  }

  async readChunks(first: number, count: number): Promise<string[]> {
    return (await this.step({ step: 'readChunks', first, last: first + count - 1 })).texts;
  }

  async readHead(): Promise<{ text: string | undefined; headVersion: string }> {
    const { texts, headVersion } = await this.step({ step: 'readHead' });
    return { text: texts[0], headVersion };
  }

  merge(seen: QueueState, chunks: Packed): Promise<Changed> {
    return this.takeChunks(seen, { step: 'merge' }, chunks);
  }

  seal(seen: QueueState, batches: Packed, toMs: number): Promise<Changed> {
    return this.takeChunks(seen, { step: 'seal', toMs }, batches);
  }

  settle(version: string, taken: number, parts: Packed): Promise<Changed> {
    return this.replace('headVersion', { step: 'settle', version, taken }, parts);
  }

  private takeChunks(seen: QueueState, request: object, packed: Packed): Promise<Changed> {
    const { backlogVersion: version, chunks, backlogDeltas: taken } = seen;
    return this.replace('backlogVersion', { ...request, version, chunks, taken }, packed);
  }

  /** Versions are random, so that none comes round again after a failover. */
  private async replace(
    field: 'backlogVersion' | 'headVersion',
    request: object,
    { texts, deltas: given }: Packed,
  ): Promise<Changed> {
    const nextVersion = randomUUID();
    const state = await this.step({ ...request, nextVersion, given }, texts);
    return { ...state, isApplied: state[field] === nextVersion };
  }

  private async step(request: object, texts?: string[]): Promise<QueueState & { texts: string[] }> {
    const { client, names, instance } = this;
    const reply = await run(client, QUEUE, names, { ...request, instance }, texts);
    const [json, ...read] = (reply as Buffer[]).map(String);
    const state = JSON.parse(json) as Partial<Record<keyof QueueState, string>>;
    return {
      holder: state.holder === instance ? 'us' : state.holder ? 'another' : 'none',
      failure: state.failure,
      backlogVersion: state.backlogVersion ?? '',
      chunks: Number(state.chunks),
      backlogDeltas: Number(state.backlogDeltas ?? 0),
      mergedDeltas: Number(state.mergedDeltas ?? 0),
      fromMs: state.fromMs === undefined ? undefined : Number(state.fromMs),
      headVersion: state.headVersion ?? '',
      batches: Number(state.batches),
      batchedDeltas: Number(state.batchedDeltas ?? 0),
      texts: read,
    };
  }
}
