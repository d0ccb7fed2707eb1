// The entry point of the thread that runs scenarios, which has no real clock.
import { parentPort, workerData } from 'node:worker_threads';
import { createRandom } from '../../support/random.js';
import { Scenario } from './scenario.js';

const MODULES = [
  'persist/load',
  'persist/log/group-committer',
  'persist/log/repair',
  'persist/partial-file',
  'persist/persist-error',
  'persist/persistence',
  'publish/outbox',
  'publish/publisher',
  'runtime/background',
  'spaces/embedded',
  'spaces/index',
  'spaces/retries/record',
];
const { buildUrl, firstSeed, seedCount } = workerData;
const build = {};
for (const path of MODULES) Object.assign(build, await import(`${buildUrl}${path}.js`));

const counts = {};
const count = (name, amount = 1) => void (counts[name] = (counts[name] ?? 0) + amount);
let seed = firstSeed;
const fail = (error) => {
  parentPort.postMessage({ counts, failure: { seed, message: error.message, stack: error.stack } });
  process.exit();
};
process.on('uncaughtException', fail);

try {
  for (; seed < firstSeed + seedCount; seed++) {
    await new Scenario(build, createRandom(seed), count).run();
    count('seeds');
  }
  parentPort.postMessage({ counts });
} catch (error) {
  fail(error);
}
