import { describeWithRedis, LAYOUTS, openRedis, shareServer } from '../../support/redis.js';
import { testStoreConformance } from '../../support/store-conformance.js';

for (const { name, start, isCluster } of LAYOUTS) {
  describeWithRedis(`conformance on ${name}`, () => {
    const server = shareServer(start);
    testStoreConformance(() => openRedis(server().url), {
      hasSnapshots: false,
      needsHashTags: isCluster,
    });
  });
}
