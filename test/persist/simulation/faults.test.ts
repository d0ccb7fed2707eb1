import { expect, test } from 'vitest';
import { withFault } from '../../proof/faults.js';
import { simulate } from './simulate.js';

const IS_SOAK = process.env.TALLYCACHE_SOAK === '1';
const MAX_SEEDS = IS_SOAK ? 2000 : 40;
const SOAK_TIMEOUT_MS = 3_600_000;

const LOST = /recovery lost what was durable/;
const MISCOUNTED = /a sink got/;

/** Each of these shows within the first few seeds. */
const PLAIN_FAULTS = [
  {
    name: 'a reply before the sync',
    file: 'persist/log/group-committer.js',
    sound: 'if (!this.#appendFrame())',
    faulty: 'this.#control.endCut(this.#control.begunCut.get()); if (!this.#appendFrame())',
    symptom: LOST,
  },
  {
    name: 'a missing sync of the folder',
    file: 'persist/partial-file.js',
    sound: 'this.#disk.syncFolder();',
    faulty: '',
    // Where the file that is lost is the log, the service notices before the check does.
    symptom: /recovery lost what was durable|its log is missing/,
  },
  {
    name: 'an unlogged eviction',
    file: 'trie/versioned-map.js',
    sound: 'NONE, -leaf, true)',
    faulty: 'NONE, -leaf, false)',
    symptom: /of no instant/,
  },
  {
    name: 'a batch sent before it is synced',
    file: 'publish/channel.js',
    sound: 'await journal.durable();',
    faulty: ';',
    symptom: MISCOUNTED,
  },
];

const RARE_FAULTS = [
  {
    name: 'a read that does not wait for what it shows',
    file: 'store/embedded/state/log/log-client.js',
    sound: 'this.control.isPending(hash)',
    faulty: 'false',
    symptom: LOST,
  },
  {
    name: 'trust in a frame whose sync had failed',
    file: 'persist/log/upkeep.js',
    sound: 'rewriteLastFrame(disk, last);',
    faulty: '',
    symptom: /is damaged at byte|recovery lost/,
  },
  {
    name: 'an outbox that is ahead of the log',
    file: 'publish/channels.js',
    sound: 'await journal?.durable();',
    faulty: '',
    symptom: MISCOUNTED,
  },
];

test.each(IS_SOAK ? [...PLAIN_FAULTS, ...RARE_FAULTS] : PLAIN_FAULTS)(
  '$name is caught, and replayed from its seed',
  ({ symptom, ...fault }) =>
    withFault(fault, async (build) => {
      const { failure } = await simulate(0, MAX_SEEDS, build);
      expect(failure?.message).toMatch(symptom);
      expect((await simulate(failure.seed, 1, build)).failure).toEqual(failure);
      expect((await simulate(failure.seed, 1)).failure).toBeUndefined();
    }),
  IS_SOAK ? SOAK_TIMEOUT_MS : undefined,
);
