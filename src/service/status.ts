/** The routes by which probes and Prometheus watch the service. */
import { scrapeOf } from '../http/input/scrape.js';
import { json, oneOfTexts, record, text } from '../http/openapi/shapes.js';
import { problemOf, retryAfter } from '../http/replies/outcomes.js';
import { problemReply } from '../http/replies/problem.js';
import { jsonReply } from '../http/replies/reply.js';
import { defineRoute } from '../http/route.js';

declare module '../http/context.js' {
  interface Monitor {
    isReady(): boolean;
  }
}

const OK = json('It is.', record({ status: oneOfTexts('ok') }));

export const statusRoutes = [
  defineRoute({
    name: 'GET /healthz',
    summary: 'Check that the service is alive',
    access: 'public',
    fields: {},
    replies: { 200: OK },
    handle: () => jsonReply({ status: 'ok' }),
  }),
  defineRoute({
    name: 'GET /readyz',
    summary: 'Check that the service should get traffic',
    access: 'public',
    fields: {},
    replies: { 200: OK },
    problems: ['not_ready', 'store_unavailable'],
    handle(_request, { monitor, store }) {
      if (!monitor.isReady()) {
        const detail = 'The service is starting or stopping.';
        return problemReply({ code: 'not_ready', detail, headers: retryAfter(1) });
      }
      const unavailable = problemOf({ outcome: 'store_unavailable' });
      if (store.isReachable?.() === false) return problemReply(unavailable);
      if (store.health?.().problems.declines_writes === undefined)
        return jsonReply({ status: 'ok' });
      // Anyone may ask this route, and the cause names a server.
      const detail = 'Redis declines writes; the log and /v1/stats have the cause.';
      return problemReply({ ...unavailable, detail });
    },
  }),
  defineRoute({
    name: 'GET /metrics',
    summary: 'Scrape the metrics of the whole process',
    access: 'read',
    fields: {},
    replies: { 200: text('The Prometheus text format.', 'text/plain') },
    async handle({ headers, peer }, { monitor }) {
      const { contentType, text } = await monitor.renderMetrics(scrapeOf(headers, peer));
      return { status: 200, headers: { 'content-type': contentType }, body: text };
    },
  }),
];
