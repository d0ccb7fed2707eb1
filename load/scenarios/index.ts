import type { Scenario } from '../proof/scenario.js';
import { killedWorkers, transfers } from './bank.js';
import { boundedCounter } from './bounded-counter.js';
import { hotCounter } from './hot-counter.js';
import { naiveControl } from './naive-control.js';
import { newCounters } from './new-counters.js';
import { publication, publicationKills } from './publication.js';
import { readAndReset } from './read-and-reset.js';
import { readModifyWrite } from './read-modify-write.js';
import { stampede } from './stampede.js';

export const SCENARIOS: Scenario[] = [
  hotCounter,
  newCounters,
  boundedCounter,
  readModifyWrite,
  readAndReset,
  stampede,
  transfers,
  killedWorkers,
  publication,
  publicationKills,
  naiveControl,
];
