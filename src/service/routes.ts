/**
 * The service as a whole. This file puts its API together: the routes of each key space, and those that
 * span them. `stats.ts` and `status.ts` report on the process.
 */
import { httpSpacesOf } from '../http/key-spaces.js';
import { openApiDocument } from '../http/openapi/document.js';
import { addProblemCodes } from '../http/replies/problem.js';
import type { Route } from '../http/route.js';
import { batchRoute } from '../http/routes/batch.js';
import { exportRoute, importRoute } from '../http/routes/export.js';
import { clearRoute, listingRoute } from '../http/routes/listing.js';
import { openApiRoute, pageRoutes } from '../http/routes/pages.js';
import { snapshotRoutes } from '../http/routes/snapshots.js';
import { SPACES } from '../spaces/index.js';
import { statsRoute } from './stats.js';
import { killRoute, statusRoutes } from './status.js';

const spaces = httpSpacesOf(SPACES);
for (const { problemStatuses } of spaces) addProblemCodes(problemStatuses);

export const ROUTES: readonly Route[] = [
  ...spaces.flatMap((space) =>
    [...space.routes, listingRoute(space), clearRoute(space)].map((route) => ({
      ...route,
      tag: route.tag ?? space.tag,
    })),
  ),
  batchRoute(spaces),
  ...snapshotRoutes,
  exportRoute(spaces),
  importRoute(spaces),
  ...statusRoutes,
  statsRoute,
  ...pageRoutes,
  openApiRoute(describeApi),
  killRoute,
];

/** The OpenAPI document. */
export function describeApi(version: string): object {
  return openApiDocument(ROUTES, spaces, version);
}
