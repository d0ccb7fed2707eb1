import { retryAfter } from '../outcomes.js';
import { problemReply } from '../problem.js';
import { JSON_HEADERS, jsonReply } from '../reply.js';
import { defineRoute } from '../route.js';

export const statusRoutes = [
  defineRoute({
    name: 'GET /healthz',
    summary: 'Check that the service is alive',
    access: 'public',
    fields: {},
    handle: () => jsonReply({ status: 'ok' }),
  }),
  defineRoute({
    name: 'GET /readyz',
    summary: 'Check that the service should get traffic',
    access: 'public',
    fields: {},
    handle: (_request, { monitor }) =>
      monitor.isReady()
        ? jsonReply({ status: 'ok' })
        : problemReply({
            code: 'not_ready',
            detail: 'The service is starting or stopping.',
            headers: retryAfter(1),
          }),
  }),
  defineRoute({
    name: 'GET /metrics',
    summary: 'Scrape the metrics of the whole process',
    access: 'read',
    fields: {},
    async handle(_request, { monitor }) {
      const { contentType, text } = await monitor.renderMetrics();
      return { status: 200, headers: { 'content-type': contentType }, body: text };
    },
  }),
  defineRoute({
    name: 'GET /v1/stats',
    summary: 'Read key counts, memory use, and the state of each worker, loader and sink',
    access: 'read',
    fields: {},
    async handle(_request, { store, monitor, workerId }) {
      const { counters, entries, memory, totals } = await store.stats();
      const stats = {
        counters,
        entries,
        memory,
        totals,
        workers: monitor.workers(),
        loaders: monitor.loaders(),
        waiters: monitor.waiters(),
        sinks: await monitor.sinks(),
        workerId,
      };
      return { status: 200, headers: JSON_HEADERS, body: JSON.stringify(stats) };
    },
  }),
];
