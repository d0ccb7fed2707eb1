import { describe } from 'vitest';
import { openEmbedded } from '../../support/embedded.js';
import { SETTINGS } from '../../support/hashers.js';
import { testStoreConformance } from '../../support/store-conformance.js';

describe.each(SETTINGS)('with a $hash hash and a $heap heap', (setting) => {
  testStoreConformance((options) => ({
    ...openEmbedded({ ...setting, ...options }),
    mayFill: setting.heap === 'tiny',
  }));
});
