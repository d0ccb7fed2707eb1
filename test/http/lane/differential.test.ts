import { expect, test } from 'vitest';
import { seeded } from '../../support/seeded.js';
import { startApp } from '../support.js';
import { connectTo } from './support.js';
import { randomTraffic, splitAtRandom, TOKENS } from './traffic.js';

const CONNECTIONS = process.env.TALLYCACHE_SOAK ? 5000 : 250;
const SOAK_TIMEOUT_MS = 1_800_000;

const abridge = (piece) =>
  piece.length > 2000 ? `${piece.slice(0, 1000)}…${piece.slice(-1000)}` : piece;

/** Each store draws its own ETags, so they are compared by their order of appearance. */
async function startSide(options, fastLane) {
  const started = await startApp({ ...options, settings: { ...options.settings, fastLane } });
  const etags = new Map();
  const numberOf = (etag) => etags.get(etag) ?? etags.set(etag, etags.size).get(etag);
  return {
    monitor: started.monitor,
    // A body that breaks off is counted as a 400 only when its connection closes, which is a race.
    takeCounted: () => started.monitor.requests.splice(0).filter((line) => !line.endsWith('400')),
    async exchange(pieces) {
      const { deliver, closed } = await connectTo(started);
      for (const piece of pieces) await deliver(piece);
      return (await closed)
        .replace(/^Date: \w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT/gm, 'Date')
        .replace(/^etag: ("[^"]+")/gm, (_, etag) => `etag ${numberOf(etag)}`);
    },
    async state() {
      const authorization = `Bearer ${TOKENS.token}`;
      const { text } = await started.send('GET /v1/export', undefined, { authorization });
      const withoutStart = (_, atMs) => `"expiresIn":${atMs - started.clock.nowMs}`;
      return text
        .replace(/"expiresAtMs":(\d+)/g, withoutStart)
        .split('\n')
        .slice(1)
        .sort();
    },
  };
}

test.each([
  ['an open service', {}],
  ['one with tokens', { settings: TOKENS }],
  ['a store that answers later', { intercept: async (op, store) => store.execute(op) }],
])(
  'the same bytes get the same replies and leave the same state with and without the lane: %s',
  (_name, options) =>
    seeded(async (random) => {
      const on = await startSide(options, true);
      const off = await startSide(options, false);
      for (let round = 0; round < CONNECTIONS; round++) {
        const pieces = splitAtRandom(random, randomTraffic(random));
        const sent = JSON.stringify(pieces.map(abridge));
        expect(await on.exchange(pieces), sent).toBe(await off.exchange(pieces));
        expect(on.takeCounted(), sent).toEqual(off.takeCounted());
        if (round % 50 === 49) expect(await on.state()).toEqual(await off.state());
      }
      expect(on.monitor.laneRequests).toBeGreaterThan(CONNECTIONS);
      expect(off.monitor.laneRequests).toBe(0);
    })(),
  process.env.TALLYCACHE_SOAK ? SOAK_TIMEOUT_MS : undefined,
);
