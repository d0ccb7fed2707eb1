/**
 * The routes of the API. Each declares its arguments and replies next to its handler.
 */
import type { Route } from '../http/route.js';
import { batchRoute } from '../http/routes/batch.js';
import { clearRoutes } from '../http/routes/clear.js';
import { killRoute } from '../http/routes/debug.js';
import { exportRoutes } from '../http/routes/export.js';
import { listingRoutes } from '../http/routes/listing.js';
import { openApiRoute, pageRoutes } from '../http/routes/pages.js';
import { snapshotRoutes } from '../http/routes/snapshots.js';
import { leaseRoutes } from '../spaces/cache/http/leases.js';
import { loaderRoute } from '../spaces/cache/http/loaders.js';
import { cacheRoutes } from '../spaces/cache/http/routes.js';
import { linesRoute } from '../spaces/counters/http/bulk/route.js';
import { counterRoutes } from '../spaces/counters/http/routes.js';
import { gateRoute } from '../spaces/limits/http/gate.js';
import { limitRoutes } from '../spaces/limits/http/routes.js';
import { statusRoutes } from './status.js';

export const ROUTES: readonly Route[] = [
  ...counterRoutes,
  linesRoute,
  ...cacheRoutes,
  ...limitRoutes,
  gateRoute,
  ...leaseRoutes,
  loaderRoute,
  batchRoute,
  ...listingRoutes,
  ...clearRoutes,
  ...snapshotRoutes,
  ...exportRoutes,
  ...statusRoutes,
  ...pageRoutes,
  openApiRoute(() => ROUTES),
  killRoute,
];
