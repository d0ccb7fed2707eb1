/** The routes by which probes and Prometheus watch the process, and the one that injects a fault. */
import type { IncomingHttpHeaders } from 'node:http';
import { DONE, json, oneOfTexts, record, text } from '../http/openapi/shapes.js';
import { problemOf, retryAfter } from '../http/replies/outcomes.js';
import { problemReply, Refusal } from '../http/replies/problem.js';
import { jsonReply } from '../http/replies/reply.js';
import { defineRoute, type Peer } from '../http/route.js';
import type { Scrape } from '../publish/scrapers.js';
import { quote } from '../text/quote.js';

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

const DEFAULT_TIMEOUT_SECONDS = 10;
const MAX_TIMEOUT_SECONDS = 120;

/** `undefined` for a reader that does not say it is Prometheus, or one of the agents that scrape like it. */
export function scrapeOf(headers: IncomingHttpHeaders, peer: Peer): Scrape | undefined {
  const { 'x-prometheus-scrape-timeout-seconds': timeout, 'user-agent': agent = '' } = headers;
  if (timeout === undefined && !agent.startsWith('Prometheus/')) return undefined;
  const seconds = Number(timeout) > 0 ? Number(timeout) : DEFAULT_TIMEOUT_SECONDS;
  const { remoteAddress, remotePort } = peer;
  const server = [remoteAddress, seconds, headers['x-forwarded-for'], agent]
    .join(' ')
    .slice(0, 256);
  const timeoutMs = 1000 * Math.min(seconds, MAX_TIMEOUT_SECONDS);
  return { server, connection: `${remotePort} ${server}`, timeoutMs };
}

const WORKER_ID = /^(?:0|[1-9]\d{0,5})$/;

export const killRoute = defineRoute({
  name: 'POST /debug/workers/{id}/kill',
  summary: 'End a worker thread without letting it finish',
  access: 'write',
  fields: {},
  replies: { 204: DONE },
  problems: ['unknown_route', 'unknown_worker'],
  async handle({ key: id }, { killWorker }) {
    if (killWorker === undefined) {
      throw new Refusal('unknown_route', 'This route exists only under --fault-injection.');
    }
    if (!WORKER_ID.test(id) || !(await killWorker(Number(id)))) {
      throw new Refusal('unknown_worker', `There is no worker ${quote(id)}; see /v1/stats.`);
    }
    return { status: 204, headers: {} };
  },
});
