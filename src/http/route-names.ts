/** The `route` label of the request metrics. A HEAD counts under its GET. */
export const ROUTE_NAMES = [
  'POST /v1/counters/{key}',
  'GET /v1/counters/{key}',
  'PUT /v1/counters/{key}',
  'DELETE /v1/counters/{key}',
  'POST /v1/counters',
  'GET /v1/cache/{key}',
  'PUT /v1/cache/{key}',
  'PATCH /v1/cache/{key}',
  'DELETE /v1/cache/{key}',
  'POST /v1/leases/{key}',
  'PATCH /v1/leases/{key}',
  'DELETE /v1/leases/{key}',
  'GET /v1/loaders/{name}/{key}',
  'POST /v1/batch',
  'GET /v1/stats',
  'GET /healthz',
  'GET /readyz',
  'GET /metrics',
  'other',
] as const;

export type RouteName = (typeof ROUTE_NAMES)[number];
