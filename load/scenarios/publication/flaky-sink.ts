import { randomInt } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { createServer, type ServerResponse } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { formatCount } from '../../format.js';
import { listen } from '../../process/ports.js';
import { type Layout, newFolder, type Stage } from '../../proof/scenario.js';
import type { Session } from '../../proof/session.js';

const SINK_TIMEOUT_MS = 300;
/** The default limit of Express. */
const MAX_BODY_BYTES = 100 * 1024;

export interface Crossing {
  key: string;
  percent: number;
  limit: number;
}

interface WebhookBatch {
  id: string;
  deltas: { key: string; delta: number }[];
  crossings?: Crossing[];
  overflow: number;
}

/** A webhook that limits its bodies, and fails and stalls at random, before and after it takes a batch. */
export class FlakySink {
  readonly totals = new Map<string, number>();
  readonly crossings: Crossing[] = [];
  readonly problems: string[] = [];
  faults = 0;
  repeats = 0;
  tooLarge = 0;
  #port = 0;
  readonly #bodies = new Map<string, string>();
  readonly #server = createServer((request, response) => {
    text(request).then(
      (body) => this.#answer(body, response),
      () => response.destroy(),
    );
  });

  describe(): string {
    const [batches, faults, repeats] = [this.#bodies.size, this.faults, this.repeats].map(
      formatCount,
    );
    return `${batches} batches, ${faults} faults, ${repeats} batches received again`;
  }

  /** After `close`, it takes the same port again. */
  async listen(): Promise<string> {
    this.#port = await listen(this.#server, this.#port);
    return `http://127.0.0.1:${this.#port}/`;
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }

  take(body: string): void {
    const { id, deltas, crossings = [], overflow } = JSON.parse(body) as WebhookBatch;
    const first = this.#bodies.get(id);
    if (first !== undefined) {
      this.repeats++;
      if (first !== body) this.problems.push(`batch ${id} came again with other content`);
      return;
    }
    this.#bodies.set(id, body);
    if (overflow !== 0) this.problems.push(`batch ${id} has an overflow of ${overflow}`);
    for (const { key, delta } of deltas) this.totals.set(key, (this.totals.get(key) ?? 0) + delta);
    this.crossings.push(...crossings);
  }

  #answer(body: string, response: ServerResponse): void {
    if (Buffer.byteLength(body) > MAX_BODY_BYTES) {
      this.tooLarge++;
      return void response.writeHead(413).end();
    }
    // However short the run, one batch is taken and then sent again.
    const isFirst = this.faults === 0;
    const isFault = isFirst || randomInt(3) === 0;
    if (!isFault || isFirst || randomInt(2) === 0) this.take(body);
    if (!isFault) return void response.writeHead(204).end();
    this.faults++;
    const faults = [
      () => response.writeHead(503).end(),
      () => response.writeHead(429).end(),
      () => response.destroy(),
      () => setTimeout(() => response.destroy(), 2 * SINK_TIMEOUT_MS),
    ];
    faults[randomInt(faults.length)]();
  }
}

/** Key by key, so that one's surplus cannot hide another's loss. */
export function comparePublished(
  acknowledged: Map<string, number>,
  published: Map<string, number>,
): { lost: number; problems: string[] } {
  let lost = 0;
  const problems: string[] = [];
  for (const key of new Set([...acknowledged.keys(), ...published.keys()])) {
    const [wanted, got] = [acknowledged.get(key) ?? 0, published.get(key) ?? 0];
    lost += Math.max(0, wanted - got);
    if (got !== wanted) problems.push(`${key}: ${got} published, but ${wanted} acknowledged`);
  }
  return { lost, problems };
}

/** Opens a service that publishes to a flaky webhook. `settings` are keys of the config file. */
export async function openWithSink(
  stage: Stage,
  settings: object,
  layout?: Layout,
): Promise<{ session: Session; sink: FlakySink }> {
  const sink = new FlakySink();
  const folder = await newFolder(stage);
  stage.defer(() => sink.close());
  const sinks = [{ kind: 'webhook', target: await sink.listen(), timeout: `${SINK_TIMEOUT_MS}ms` }];
  const config = join(folder, 'config.json');
  await writeFile(
    config,
    JSON.stringify({
      sinks,
      publishInterval: '100ms',
      shutdownTimeout: '25s',
      ...('durability' in settings && { dataDir: join(folder, 'data') }),
      ...settings,
    }),
  );
  return { session: await stage.open(['--config', config], layout), sink };
}
