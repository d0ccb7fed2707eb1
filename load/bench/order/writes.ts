/** What the index costs: writes that create keys, beside a baseline. */
import { cpuSeconds } from '../cpu.js';
import type { Sample } from '../measure.js';
import { VALUE } from '../work.js';
import { type Entrant, formatRounds, inRounds } from './rounds.js';
import { Service, type Setup, requestsOfKeys, usageKey } from './service.js';

const CREATING = { warmUps: 50_000, keys: 500_000 } as const;
const CHURN = { entries: 100_000, puts: 200_000 } as const;
/** A prime, so that its multiples reach every customer once. */
const STRIDE = 611_953;
const CUSTOMERS = 1_000_000;

export async function compareCreation(setup: Setup): Promise<string> {
  const [warmUps, keys] = [CREATING.warmUps, CREATING.keys].map(setup.scaled);
  return besideBaseline(setup, (checkout) => async () => {
    const service = await Service.start(setup, [], checkout);
    await service.count(scatteredKeys(0, warmUps));
    if (checkout === undefined) await service.buildIndex('counters');
    const batches = [...scatteredKeys(warmUps, warmUps + keys)];
    const sample = await timeWrites(service, keys, () => service.count(batches));
    const { counters } = await service.stats();
    if (counters !== warmUps + keys) throw new Error(`${counters} counters were created`);
    if (checkout === undefined) await expectIndex(service, 'counters');
    await service.kill();
    return sample;
  });
}

export async function compareChurn(setup: Setup): Promise<string> {
  const [entries, puts] = [CHURN.entries, CHURN.puts].map(setup.scaled);
  return besideBaseline(setup, async (checkout) => {
    const service = await Service.start(setup, ['--max-entries', String(entries)], checkout);
    let written = 0;
    const nextBodies = (): string[] =>
      [...scatteredKeys(written, (written += puts))].map((keys) =>
        JSON.stringify({ ops: keys.map((key) => ({ op: 'cache.put', key, value: VALUE })) }),
      );
    await putNew(service, nextBodies());
    if (checkout === undefined) await service.buildIndex('cache');
    return async () => {
      const bodies = nextBodies();
      const sample = await timeWrites(service, puts, () => putNew(service, bodies));
      if ((await service.stats()).entries > entries) throw new Error('the cache did not evict');
      if (checkout === undefined) await expectIndex(service, 'cache');
      return sample;
    };
  });
}

async function besideBaseline(
  { baseline, rounds }: Setup,
  prepare: (checkout?: string) => Entrant['measure'] | Promise<Entrant['measure']>,
): Promise<string> {
  const entrants = [{ name: 'tallycache', measure: await prepare() }];
  if (baseline !== undefined) entrants.push({ name: 'baseline', measure: await prepare(baseline) });
  return formatRounds(await inRounds(entrants, rounds), [
    { of: 'tallycache', to: 'baseline', figure: 'perCpuSecond', goal: ['at least', 0.8] },
    { of: 'tallycache', to: 'baseline', figure: 'perSecond' },
  ]);
}

/** Keys that came in order would be the cheapest to merge, so each is for a far-off customer. */
function scatteredKeys(from: number, to: number): Iterable<string[]> {
  return requestsOfKeys(from, to, (at) =>
    usageKey((at * STRIDE) % CUSTOMERS, Math.floor(at / CUSTOMERS)),
  );
}

/** The CPU time includes the merging that the writes leave behind. */
async function timeWrites(
  service: Service,
  count: number,
  write: () => Promise<void>,
): Promise<Sample> {
  await service.settle();
  const [cpuBefore, startMs] = [cpuSeconds(service.pid), performance.now()];
  await write();
  const seconds = (performance.now() - startMs) / 1000;
  await service.settle();
  return {
    perSecond: count / seconds,
    perCpuSecond: count / (cpuSeconds(service.pid) - cpuBefore),
  };
}

async function putNew(service: Service, bodies: string[]): Promise<void> {
  for (const body of bodies) {
    const reply = await service.ask<{ results: { status: number }[] }>('POST', '/v1/batch', body);
    if (reply.results.some(({ status }) => status !== 201)) throw new Error('a put created no key');
  }
}

async function expectIndex(service: Service, space: string): Promise<void> {
  if (!(await service.usesIndex(space))) throw new Error('the index was given up');
}
