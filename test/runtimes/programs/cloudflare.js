/* global SETTING */
import * as lib from 'tallycache/client';
import { runSuite } from './suite.js';

const client = lib.createClient({ url: `${SETTING.front}/pass/all` });
const stalled = lib.createClient({ url: `${SETTING.front}/stall/all`, maxPending: 2 });
const ALLOWING = { limit: 10, per: '24h', onError: 'allow' };
const outcomeOf = (call) =>
  call.then(
    () => 'resolved',
    () => 'rejected',
  );
// workerd allows no I/O outside a request.
let early;
outcomeOf(client.limits.take('early', ALLOWING)).then((outcome) => (early = outcome));

const ROUTES = {
  suite: () => runSuite(lib, SETTING),
  early: () => early,
  increment: async (key) => Number((await client.counters.increment(key)).value),
  take: async (key) => (await client.limits.take(key, ALLOWING)).allowed,
  compute: (key) => client.getOrCompute(key, () => crypto.randomUUID(), { shareErrors: true }),
  async fail(key) {
    const compute = () =>
      globalThis.scheduler.wait(20).then(() => Promise.reject(new Error('down')));
    const failure = await client.getOrCompute(key, compute, { shareErrors: true }).catch(String);
    // This needs the request's own I/O, after a failure that another request may have met.
    await client.counters.increment(key);
    return failure;
  },
  forget: (key) => (void client.counters.increment(key), 'sent'),
  later: (key, context) => (context.waitUntil(client.counters.increment(key)), 'sent'),
  /** It fails if calls that ended with their requests still count as pending. */
  abandon: (key) =>
    Promise.race([
      stalled.counters.increment(key),
      globalThis.scheduler.wait(1).then(() => 'sent'),
    ]),
};

export default {
  async fetch(request, _, context) {
    const [, route, key] = new URL(request.url).pathname.split('/');
    return Response.json(await ROUTES[route](key, context));
  },
};
