import { expect, test } from 'vitest';
import { resolvePolicies } from '../../../../src/config/limit-policies.js';
import { fromObject } from '../../../../src/config/reading/sources.js';
import { expectProblem, startApp } from '../../../http/support.js';

const HOURLY = { name: 'hourly', limit: 10, per: '1h', window: 'fixed' };
const POLICIES = {
  api: {
    rules: [{ name: 'parallel', limit: 1, window: 'concurrent' }, HOURLY],
    plans: { pro: { hourly: { limit: 50 } } },
  },
  old: { rules: [HOURLY], plans: { pro: {} } },
};

async function start() {
  const policies = resolvePolicies(fromObject({ limits: POLICIES }));
  const app = await startApp({ settings: { policies } });
  const usage = async (key = 'acme') => (await app.send(`GET /v1/usage/${key}`)).json;
  return { ...app, policies, usage };
}

test('gives each rule as it applies to the key, used or not, and says which refuses', async () => {
  const { send, usage } = await start();
  await send('PUT /v1/limits/acme?policy=api&plan=pro');
  await send('POST /v1/limits/acme?policy=api&cost=7');
  await send('POST /v1/limits/acme?policy=api&cost=3&hold=30s&holdId=a');
  await send('POST /v1/limits/acme?limit=5&per=1m&window=fixed');
  expect(await usage()).toMatchObject({
    policies: [
      {
        name: 'api',
        planNames: ['pro'],
        held: 3,
        rules: [
          { name: 'parallel', used: 1, remaining: 0, allowed: false, retryAfterMs: 30_000 },
          { name: 'hourly', limit: 50, used: 7, remaining: 40, resetMs: 3_600_000, allowed: true },
        ],
      },
      { name: 'old', rules: [{ ...HOURLY, used: 0, remaining: 10, allowed: true }] },
    ],
    otherLimits: [{ limit: 5, per: '1m', used: 1 }],
    holds: [{ id: 'a', policy: 'api', cost: 3 }],
    plans: [{ policy: 'api', plan: 'pro' }],
  });

  const longest = 'k'.repeat(1024);
  expect((await usage(longest)).otherLimits).toEqual([]);
  await send(`PUT /v1/limits/${longest}?policy=old`, { rules: { hourly: { limit: 0 } } });
  const [suspended] = (await usage(longest)).policies[1].rules;
  expect(suspended).toMatchObject({ limit: 0, allowed: false });
  expect(suspended).not.toHaveProperty('retryAfterMs');
});

test('a reset removes all that is left of a policy that is gone, and nothing else', async () => {
  const { send, usage, policies } = await start();
  for (const policy of ['api', 'old']) {
    await send(`PUT /v1/limits/acme?policy=${policy}&plan=pro`);
    await send(`POST /v1/limits/acme?policy=${policy}&cost=2`);
    await send(`POST /v1/limits/acme?policy=${policy}&hold=1m`);
  }
  await send('PUT /v1/limits/planned?policy=old&plan=pro');
  policies.delete('old');
  expect((await usage()).otherLimits).toMatchObject([{ policy: 'old', rule: 'hourly', used: 2 }]);

  const reset = () => send('DELETE /v1/limits/acme?policy=old', '', { 'idempotency-key': 'r' });
  expect([(await reset()).status, (await reset()).status]).toEqual([204, 204]);
  const ops = [{ op: 'limit.reset', key: 'planned', policy: 'old' }];
  expect((await send('POST /v1/batch', { ops })).json.results).toEqual([{ status: 204 }]);
  expect((await send('GET /v1/limits')).json.items).toMatchObject([
    {
      key: 'acme',
      limits: [{ policy: 'api', used: 2 }],
      holds: [{ policy: 'api' }],
      plans: [{ policy: 'api' }],
    },
  ]);
});

test('a reset under a misspelt policy is refused, and aborts an atomic batch', async () => {
  const { send } = await start();
  await send('POST /v1/limits/acme?policy=api');
  const refused = await send('DELETE /v1/limits/acme?policy=apj');
  expectProblem(refused, 400, 'invalid_argument');
  expect(refused.json.detail).toContain('"apj"');
  const ops = ['api', 'apj'].map((policy) => ({ op: 'limit.reset', key: 'acme', policy }));
  const aborted = await send('POST /v1/batch', { atomic: true, ops });
  expect(aborted.json).toMatchObject({ code: 'aborted', index: 1, cause: 'invalid_argument' });
  expect((await send('GET /v1/limits')).json.items).toHaveLength(1);
});
