import type { Route } from '../route.js';
import { batchRoute } from './batch.js';
import { cacheRoutes } from './cache.js';
import { counterRoutes } from './counters.js';
import { leaseRoutes } from './leases.js';
import { linesRoute } from './lines.js';
import { loaderRoute } from './loaders.js';
import { statusRoutes } from './status.js';

export const ROUTES: readonly Route[] = [
  ...counterRoutes,
  linesRoute,
  ...cacheRoutes,
  ...leaseRoutes,
  loaderRoute,
  batchRoute,
  ...statusRoutes,
];
