import { quote } from '../../text/quote.js';
import { DONE } from '../openapi/shapes.js';
import { Refusal } from '../replies/problem.js';
import { defineRoute } from '../route.js';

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
