import { formatCount } from '../format.js';
import { audit } from '../proof/audit.js';
import { Caller } from '../proof/caller.js';
import { jsonOf } from '../proof/http.js';
import { type Job, JobGroup } from '../proof/job-group.js';
import type { Scenario } from '../proof/scenario.js';

const ADDRESSES_PER_BATCH = 500;
const SENDERS = 8;
/** The window outlasts the run, so no limit expires and frees its memory. */
const RULE = { limit: 1e9, per: '1d', window: 'fixed' };

interface OpResult {
  status: number;
  code?: string;
  used?: number;
  value?: number;
}

export const manyAddresses: Scenario = {
  name: 'many-addresses',
  summary: 'takes for more addresses than fit in 64 MB; older limits and counters go on working',
  requests: { full: 1_000_000, quick: 250_000, soak: 5_000_000 },

  async run(stage) {
    const session = await stage.open(['--memory', '64mb']);
    const caller = new Caller(session);
    const [limit, counter] = [session.newLimit(), session.newCounter()];
    const counters = [counter];
    let [sent, admitted, refused] = [0, 0, 0];

    /** Each batch also takes from the first limit, and raises the first counter and a new one. */
    async function sendBatch(addresses: number): Promise<void> {
      const fresh = session.newCounter();
      counters.push(fresh);
      const ops = [
        take(limit.key),
        ...[counter, fresh].map(({ key }) => ({ op: 'counter.increment', key })),
        ...Array.from({ length: addresses }, () => take(addressOf(sent++))),
      ];
      const results = await batch(caller, ops);
      for (const [at, { key, replies }] of [limit, counter, fresh].entries()) {
        const { status, code, used, value } = results[at];
        if (status !== 200) throw new Error(`${key} stopped working: ${status} ${code}`);
        replies.push(Number(used ?? value));
      }
      for (const result of results.slice(3)) {
        if (result.status === 200 && result.used === 1) admitted++;
        else if (result.status === 503 && result.code === 'limits_full') refused++;
        else throw new Error(`a new address got ${JSON.stringify(result)}`);
      }
    }

    await sendBatch(0);
    const measurement = await session.measure(async (observer) => {
      const jobs = Array<Job>(SENDERS).fill(() => sendBatch(ADDRESSES_PER_BATCH));
      await JobGroup.untilTotal(observer, () => sent, stage.requests).run(jobs);
      return caller.traffic();
    });

    await session.readTotals(counters);
    const [{ used }] = await batch(caller, [{ ...take(limit.key), op: 'limit.peek' }]);
    limit.totals.push(Number(used));
    const found = audit(counters);
    found.problems.push(...audit([limit]).problems);
    if (admitted === 0) found.problems.push('no address was admitted');
    if (refused === 0) found.problems.push('no address got limits_full');
    const note = `${formatCount(admitted)} addresses admitted, ${formatCount(refused)} got limits_full`;
    return { measurement, ...found, notes: [note] };
  },
};

function take(key: string): object {
  return { op: 'limit.take', key, ...RULE };
}

/** A key in 10.0.0.0/8, spelled as the gate would. */
function addressOf(index: number): string {
  return `10.${index >>> 16}.${(index >>> 8) & 255}.${index & 255}`;
}

async function batch(caller: Caller, ops: object[]): Promise<OpResult[]> {
  const body = JSON.stringify({ ops });
  const reply = await caller.send({ method: 'POST', path: '/v1/batch', body });
  return jsonOf(reply).results as OpResult[];
}
