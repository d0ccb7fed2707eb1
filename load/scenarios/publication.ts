import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { formatCount } from '../format.js';
import type { Outcome, Scenario, Stage } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { Caller } from './bank/caller.js';
import { Killer } from './bank/killer.js';
import { comparePublished, FlakySink, SINK_TIMEOUT_MS } from './publication/flaky-sink.js';
import { INCREMENTS_PER_REQUEST, Meter } from './publication/meter.js';

const CLIENTS = 16;
const REQUESTS = { full: 1_000_000 / INCREMENTS_PER_REQUEST, quick: 1000 };

export const publication: Scenario = {
  name: 'publication',
  summary: 'a webhook that fails and stalls gets every increment exactly once',
  requests: REQUESTS,
  run: (stage) => withFlakySink(stage, false),
};

export const publicationKills: Scenario = {
  name: 'publication-kills',
  summary: 'the same, with keyed increments resent while workers are killed',
  requests: REQUESTS,
  run: (stage) => withFlakySink(stage, true),
};

async function withFlakySink(stage: Stage, faultInjection: boolean): Promise<Outcome> {
  const sink = new FlakySink();
  const folder = await mkdtemp(join(tmpdir(), 'tallycache-load-'));
  try {
    const sinks = [
      { kind: 'webhook', target: await sink.listen(), timeout: `${SINK_TIMEOUT_MS}ms` },
    ];
    // The heap has room for an idempotency record of every increment.
    const settings = {
      sinks,
      faultInjection,
      publishInterval: '100ms',
      shutdownTimeout: '25s',
      memory: '1gb',
    };
    const config = join(folder, 'config.json');
    await writeFile(config, JSON.stringify(settings));
    return await prove(
      await stage.open(['--config', config]),
      sink,
      stage.requests,
      faultInjection,
    );
  } finally {
    sink.close();
    await rm(folder, { recursive: true });
  }
}

async function prove(
  session: Session,
  sink: FlakySink,
  requests: number,
  kills: boolean,
): Promise<Outcome> {
  const caller = new Caller(session, kills);
  const meter = new Meter(caller, kills);
  const killer = new Killer(caller);

  const measurement = await session.measure(async ({ signal, onProgress }) => {
    const failures: unknown[] = [];
    const sent = (): number => meter.increments / INCREMENTS_PER_REQUEST;
    // A run with kills proves nothing until one of them has cut a request off.
    const isDone = (): boolean => sent() >= requests && (!kills || caller.resent > 0);
    const repeat = async (job: () => Promise<void>): Promise<void> => {
      while (!isDone() && failures.length === 0 && !signal?.aborted) {
        await job().catch((error) => failures.push(error));
        onProgress?.(Math.min(sent(), requests), requests);
      }
    };
    const load = Promise.all(
      Array.from({ length: CLIENTS }, () => repeat(() => meter.sendBatch())),
    );
    await Promise.all([load, kills && repeat(() => killer.killOne(load))]);
    signal?.throwIfAborted();
    if (failures.length > 0) throw failures[0];
    return caller.traffic();
  });
  // So that the last flush has something to do.
  await meter.sendBatch();
  await session.stopService();

  const { lost, problems } = comparePublished(meter.totals, sink.totals);
  const [batches, faults, repeats] = [sink.batches, sink.faults, sink.repeats].map(formatCount);
  const notes = [`${batches} batches, ${faults} faults, ${repeats} batches received again`];
  if (kills) notes.push(`${killer.restarts} kills, ${formatCount(caller.resent)} requests resent`);
  return {
    measurement,
    notes,
    acknowledged: meter.increments,
    lost,
    problems: [...sink.problems, ...problems],
  };
}
