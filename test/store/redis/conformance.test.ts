import { vi } from 'vitest';
import { describeWithRedis, LAYOUTS, openRedis, shareServer } from '../../support/redis.js';
import { testStoreConformance } from '../../support/store-conformance.js';

/** This feed puts crossings straight into its queues. The suite expects them among what it collects. */
function revealCrossings(feed) {
  const commit = vi.spyOn(feed.queues, 'commit');
  const collect = feed.collect.bind(feed);
  feed.collect = async () => {
    commit.mockClear();
    const collected = await collect();
    return { ...collected, crossings: commit.mock.calls.flatMap(([, , , crossings]) => crossings) };
  };
}

for (const { name, start, isCluster } of LAYOUTS) {
  describeWithRedis(`conformance on ${name}`, () => {
    const server = shareServer(start);
    async function open(options) {
      const opened = await openRedis(server().url, options);
      // Among more than 1,000 keys, those of earlier tests too, the counts in stats are estimates.
      await Promise.all(opened.store.client.allMasters().map((link) => link.send('flushdb')));
      if (options?.feedsChanges) revealCrossings(opened.host.changes);
      return opened;
    }
    testStoreConformance(open, {
      hasSnapshots: false,
      needsHashTags: isCluster,
    });
  });
}
