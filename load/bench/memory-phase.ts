import { expectStatus, jsonOf, send, type Target } from '../proof/http.js';

const CONNECTIONS = 4;
const BATCH_OPS = 500;
const BATCH_BYTES = 256 * 1024;
/** Larger values go in a PUT of their own, as a client would send them. */
const MAX_BATCHED_BYTES = 4096;
const COUNTERS = 1000;
/** More than a counter takes, so that the share of live entries is never overstated. */
const BYTES_PER_COUNTER = 128;

export interface Phase {
  readonly name: string;
  /** The size of the value with this number. */
  sizeOf(index: number): number;
}

export interface PhaseResult {
  writes: number;
  refused: number;
  /** In entries and their index when the phase ends. Nothing here expires, so all are live. */
  liveBytes: number;
  /** Sampled once for each heapful written. */
  residentBytes: number[];
}

interface OpResult {
  status: number;
  value?: unknown;
}

/** Writes to one service, and keeps what is needed to check it afterwards. */
export class Churn {
  private readonly target: Target;
  private readonly signal: AbortSignal;
  private readonly counts = new Array<number>(COUNTERS).fill(0);
  private batches = 0;

  constructor(url: string, signal: AbortSignal) {
    this.target = { urls: [url] };
    this.signal = signal;
  }

  async run(phase: Phase, heapBytes: number, heapfuls: number): Promise<PhaseResult> {
    const result: PhaseResult = { writes: 0, refused: 0, liveBytes: 0, residentBytes: [] };
    let sentBytes = 0;
    const writeUpTo = async (endBytes: number): Promise<void> => {
      while (sentBytes < endBytes) {
        const counter = this.batches++ % COUNTERS;
        const ops: object[] = [{ op: 'counter.increment', key: `count:${counter}` }];
        const large: { key: string; value: string }[] = [];
        for (const from = sentBytes; sentBytes - from < BATCH_BYTES && ops.length < BATCH_OPS;) {
          const index = result.writes++;
          const value = 'v'.repeat(phase.sizeOf(index));
          const key = keyOf(phase, index);
          if (value.length > MAX_BATCHED_BYTES) large.push({ key, value });
          else ops.push({ op: 'cache.put', key, value });
          sentBytes += value.length;
        }
        for (const { key, value } of large) {
          const path = `/v1/cache/${key}`;
          const { status } = await send(this.target, { method: 'PUT', path, body: value });
          if (status >= 300) result.refused++;
        }
        const results = await this.batch(ops);
        if (results[0].status === 200) this.counts[counter]++;
        result.refused += results.filter(({ status }) => status >= 300).length;
      }
    };
    for (let heapful = 1; heapful <= heapfuls; heapful++) {
      await Promise.all(Array.from({ length: CONNECTIONS }, () => writeUpTo(heapful * heapBytes)));
      result.residentBytes.push(await this.metric('process_resident_memory_bytes'));
    }
    result.liveBytes = (await this.metric('memory_used_bytes')) - COUNTERS * BYTES_PER_COUNTER;
    return result;
  }

  /** How many counters differ from their acknowledged increments. */
  async countLostCounters(): Promise<number> {
    const ops = this.counts.map((_, counter) => ({ op: 'counter.get', key: `count:${counter}` }));
    const results = await this.batch(ops);
    return this.counts.filter((count, counter) => (results[counter].value ?? 0) !== count).length;
  }

  private async batch(ops: object[]): Promise<OpResult[]> {
    this.signal.throwIfAborted();
    const body = JSON.stringify({ ops });
    const reply = await send(this.target, { method: 'POST', path: '/v1/batch', body });
    return jsonOf(reply).results as OpResult[];
  }

  private async metric(name: string): Promise<number> {
    const reply = await send(this.target, { method: 'GET', path: '/metrics' });
    expectStatus(reply, 200);
    const match = new RegExp(`^\\w*${name} (\\S+)$`, 'm').exec(reply.body);
    if (match === null) throw new Error(`/metrics has no ${name}`);
    return Number(match[1]);
  }
}

function keyOf(phase: Phase, index: number): string {
  return `${phase.name}:${index}`;
}
