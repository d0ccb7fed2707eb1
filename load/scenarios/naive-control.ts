import type { Scenario } from '../proof/scenario.js';
import { countInCache } from './read-modify-write.js';

export const naiveControl: Scenario = {
  name: 'naive-control',
  summary: 'GET, then PUT without If-Match; the check must find lost updates',
  requests: { full: 20_000, quick: 2_000 },
  isControl: true,

  async run(stage) {
    const outcome = await countInCache(stage, () => ({}));
    const isDetected = outcome.lost > 0 && outcome.problems.length > 0;
    const problems = isDetected ? [] : ['the check found no lost update where there must be some'];
    return { ...outcome, problems };
  },
};
