import { randomInt } from 'node:crypto';
import { formatCount } from '../format.js';
import { until } from '../process/until.js';
import { mountVolume } from '../process/volume.js';
import { Caller } from '../proof/caller.js';
import { expectStatus, jsonOf } from '../proof/http.js';
import { type Job, JobGroup } from '../proof/job-group.js';
import { type Scenario, Skip } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { injections, REQUESTS_PER_INJECTION } from './faults/fault.js';
import { comparePublished, openWithSink } from './publication/flaky-sink.js';

const WRITERS = 16;
const ENTRIES = 4;
const ENTRY = 'x'.repeat(2 ** 20);
const KEYS = Array.from({ length: 5000 }, (_, index) => `usage:${'customer'.repeat(8)}:${index}`);
/** The size of the entries and the counters together. */
const DATA_MIB = ENTRIES + 0.5;
/** The size that the persistence guide recommends for so much data. */
const VOLUME_MIB = Math.ceil(5 * DATA_MIB + 30);

export const outages: Scenario = {
  name: 'outages',
  summary: 'a webhook that limits its bodies goes down, on a volume of the documented size',
  requests: injections(3, 9, 60),

  async run(stage) {
    const volume = await mountVolume(VOLUME_MIB);
    if (!volume) throw new (process.env.CI ? Error : Skip)('needs the right to mount a tmpfs');
    stage.defer(() => volume.remove());
    const settings = { dataDir: volume.path, shutdownTimeout: '1s', publishInterval: '500ms' };
    const { session, sink } = await openWithSink(stage, settings);
    const { instance } = session;
    const writer = new Caller(session, ['cut off']);
    const whileDown = [async () => {}, () => instance.restart(), () => instance.crash()];
    const due = new Map<string, number>();
    let rounds = 0;
    const progress = (): number => rounds * REQUESTS_PER_INJECTION;
    const jobGroup = JobGroup.untilTotal(session.observer, progress, stage.requests);

    const rewrite: Job = async () => {
      const path = `/v1/cache/large:${randomInt(ENTRIES)}`;
      expectStatus(await writer.send({ method: 'PUT', path, body: ENTRY }), 200, 201, 204);
    };
    const outage: Job = async () => {
      sink.close();
      const body = KEYS.join('\n');
      expectStatus(await session.send({ method: 'POST', path: '/v1/counters', body }), 200);
      for (const key of KEYS) due.set(key, rounds + 1);
      await until('the webhook to fail', async () => (await sinkOf(session)).status === 'failing');
      await whileDown[rounds % whileDown.length]();
      await sink.listen();
      await until('the webhook to catch up', async () => {
        const { refusedBatches } = await sinkOf(session);
        return (
          jobGroup.isEnding || refusedBatches > 0 || comparePublished(due, sink.totals).lost === 0
        );
      });
      rounds++;
    };
    await jobGroup.run([...Array<Job>(WRITERS).fill(rewrite), outage]);
    const measurement = await session.measurementAfterRestarts(writer.traffic());
    await session.stopService();

    const { lost, problems } = comparePublished(due, sink.totals);
    if (sink.tooLarge === 0) problems.push('no batch was too large');
    return {
      measurement,
      acknowledged: rounds * KEYS.length,
      lost,
      problems: [...sink.problems, ...problems],
      notes: [
        `${rounds} outages; ${formatCount(writer.replies)} MiB written to a volume of ${VOLUME_MIB} MiB`,
        `${sink.describe()}, ${formatCount(sink.tooLarge)} too large`,
      ],
    };
  },
};

async function sinkOf(session: Session): Promise<{ status: string; refusedBatches: number }> {
  const { sinks } = jsonOf(await session.send({ method: 'GET', path: '/v1/stats' }));
  return (sinks as { status: string; refusedBatches: number }[])[0];
}
