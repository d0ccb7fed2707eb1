/** Races between plain requests on counters. */
import { audit, type Ledger } from '../proof/audit.js';
import type { Exchange, Load } from '../proof/drive.js';
import { jsonOf, unexpected, valueOf } from '../proof/http.js';
import type { Scenario } from '../proof/scenario.js';

export const hotCounter: Scenario = {
  name: 'hot-counter',
  summary: 'every connection raises one counter; the replies are exactly 1..N',
  requests: { full: 1_000_000, quick: 30_000 },

  async run(stage) {
    const session = await stage.open();
    const counter = session.newCounter();
    const measurement = await session.drive(inBursts([increment(counter)], stage.requests));
    await session.readTotals([counter]);
    return { measurement, ...audit([counter]) };
  },
};

const CREATORS_PER_COUNTER = 8;

export const newCounters: Scenario = {
  name: 'new-counters',
  summary: `many counters, each created by ${CREATORS_PER_COUNTER} requests at the same moment`,
  requests: { full: 80_000, quick: 12_000, soak: 160_000 },

  async run(stage) {
    const session = await stage.open();
    const length = Math.ceil(stage.requests / CREATORS_PER_COUNTER);
    const counters = session.newCounters(length);
    const measurement = await session.drive(
      inBursts(counters.map(increment), CREATORS_PER_COUNTER),
    );
    await session.readTotals(counters);
    return { measurement, ...audit(counters) };
  },
};

const MAX = 50;
const ATTEMPTS_PER_COUNTER = 2 * MAX;

export const boundedCounter: Scenario = {
  name: 'bounded-counter',
  summary: `of ${ATTEMPTS_PER_COUNTER} racing increments with max=${MAX}, exactly ${MAX} are admitted`,
  requests: { full: 50_000, quick: 8_000, soak: 100_000 },

  async run(stage) {
    const session = await stage.open();
    // A counter meets its bound only once, so the race is rerun on one counter after another.
    const length = Math.ceil(stage.requests / ATTEMPTS_PER_COUNTER);
    const counters = session.newCounters(length);
    const measurement = await session.drive(inBursts(counters.map(attempt), ATTEMPTS_PER_COUNTER));
    await session.readTotals(counters);

    const found = audit(counters);
    const misjudged = counters
      .filter(({ replies }) => replies.length !== MAX)
      .map(({ key, replies }) => `${key}: admitted ${replies.length} with max=${MAX}`);
    return { measurement, ...found, problems: [...misjudged, ...found.problems] };
  },
};

function attempt({ key, replies }: Ledger): Exchange {
  return {
    method: 'POST',
    path: `/v1/counters/${key}?max=${MAX}`,
    onReply(reply) {
      if (reply.status !== 409) {
        replies.push(valueOf(reply));
        return;
      }
      const { code, value } = jsonOf(reply, 409);
      if (code !== 'out_of_bounds' || value !== MAX) {
        throw unexpected(reply, `out_of_bounds at ${MAX}`);
      }
    },
  };
}

const REQUESTS_PER_RESET = 10;

export const readAndReset: Scenario = {
  name: 'read-and-reset',
  summary: 'increments race with DELETE; what was collected and what is left add up',
  requests: { full: 80_000, quick: 12_000, soak: 160_000 },

  async run(stage) {
    const session = await stage.open();
    const counter = session.newCounter();
    const raise = increment(counter);
    const reset: Exchange = {
      method: 'DELETE',
      path: raise.path,
      onReply(reply) {
        if (reply.status !== 404) counter.totals.push(valueOf(reply));
      },
    };
    let sent = 0;
    const client = (): Exchange => (++sent % REQUESTS_PER_RESET === 0 ? reset : raise);
    const measurement = await session.drive({ requests: stage.requests, newClient: () => client });
    const resets = counter.totals.length;
    await session.readTotals([counter]);

    const found = audit([counter]);
    if (resets === 0) found.problems.push('no DELETE ever found the counter');
    return { measurement, ...found };
  },
};

function increment({ key, replies }: Ledger): Exchange {
  return {
    method: 'POST',
    path: `/v1/counters/${key}`,
    onReply: (reply) => replies.push(valueOf(reply)),
  };
}

/**
 * Sends each request `times` times before the next. All connections draw from the one sequence, so
 * the copies of a request are in flight together, on different connections.
 */
function inBursts(exchanges: Exchange[], times: number): Load {
  let sent = 0;
  const client = (): Exchange => exchanges[Math.floor(sent++ / times)];
  return { requests: exchanges.length * times, newClient: () => client };
}
