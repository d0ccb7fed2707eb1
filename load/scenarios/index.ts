/**
 * The scenarios of `npm run load`. Each sends one kind of load, and checks one guarantee.
 */
import type { Scenario } from '../proof/scenario.js';
import { killedInstance, killedWorkers, movedSlots, transfers } from './bank.js';
import { billingKills, billingKillsCluster, rollingRestart, sentinelFailover } from './billing.js';
import { clientCuts, clientRestart, clientSmallHeap } from './client.js';
import { boundedCounter, hotCounter, newCounters, readAndReset } from './counters.js';
import { crashControl, crashes } from './crashes.js';
import { failover, laggingFailover } from './failover.js';
import { fullCache, fullCacheCluster } from './full-cache.js';
import { estimateControl, holds, holdsInstance } from './holds.js';
import { limits, limitsInstance, limitsKills } from './limits.js';
import { manyAddresses } from './many-addresses.js';
import { outages } from './outages.js';
import { publication, publicationKills } from './publication.js';
import { naiveControl, readModifyWrite } from './read-modify-write.js';
import { scrapes } from './scrapes.js';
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
  limits,
  limitsKills,
  manyAddresses,
  publication,
  publicationKills,
  scrapes,
  crashes,
  holds,
  outages,
  clientCuts,
  clientSmallHeap,
  clientRestart,
  naiveControl,
  crashControl,
  estimateControl,
];

export const CLUSTER_FAULTS: Scenario[] = [
  killedInstance,
  limitsInstance,
  holdsInstance,
  movedSlots,
  failover,
  laggingFailover,
  billingKills,
  billingKillsCluster,
  rollingRestart,
  sentinelFailover,
  fullCache,
  fullCacheCluster,
];

/**
 * Left out on a cluster. Killing an instance covers killing its workers. Redis has no heap or data
 * folder to test. `scrapes` expects all keys on the /metrics page of one instance.
 */
const EMBEDDED_ONLY = [
  scrapes,
  killedWorkers,
  limitsKills,
  manyAddresses,
  publicationKills,
  crashes,
  holds,
  outages,
  crashControl,
  estimateControl,
  clientSmallHeap,
  clientRestart,
];

export const CLUSTER_SCENARIOS: Scenario[] = [
  ...SCENARIOS.filter((it) => !EMBEDDED_ONLY.includes(it)).map(shortened),
  ...CLUSTER_FAULTS,
];

/** Five processes and the generator share the machine, so only a soak has the full load. */
function shortened(scenario: Scenario): Scenario {
  const { quick, full, soak = full } = scenario.requests;
  return { ...scenario, requests: { quick: quick / 4, full: full / 4, soak } };
}
