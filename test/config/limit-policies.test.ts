import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { inspectMachine } from '../../src/config/machine.js';
import { resolveObjectOptions, resolveServeOptions } from '../../src/config/serve-options.js';
import { UsageError } from '../../src/config/usage-error.js';

const resolve = (limits) => resolveObjectOptions([{ limits }], 2 ** 24).policies;
const rule = { limit: 10, per: '1s' };

test('a policy has rules, and settings for the gate', () => {
  const rules = [
    { name: 'burst', ...rule },
    { name: 'monthly', limit: 100_000, per: 'month', tz: 'Europe/Berlin' },
  ];
  const policies = resolve({
    api: { rules, key: 'header:X-Api-Key', denyStatus: 403 },
    plain: { rules: [rule] },
  });
  expect(policies.get('api')).toMatchObject({
    keyHeader: 'x-api-key',
    denyStatus: 403,
    rules: [
      { name: 'burst', kind: 'bucket', perMs: 1000, burst: 10 },
      { name: 'monthly', calendar: { unit: 'month', tz: 'Europe/Berlin', startDay: 1 } },
    ],
  });
  expect(policies.get('plain')).toMatchObject({
    keyHeader: undefined,
    shadow: false,
    denyStatus: 429,
    trustedHops: 0,
  });
});

test('a file has plans, a concurrent rule and percentages to notify at', () => {
  const folder = mkdtempSync(join(tmpdir(), 'tallycache-plans-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const file = join(folder, 'tally.yaml');
  writeFileSync(
    file,
    `limits:
  api:
    rules:
      - { name: parallel, limit: 2, window: concurrent }
      - { name: monthly, limit: 10000, per: month, notifyAt: [80, 100] }
    plans:
      pro: { parallel: { limit: 20 }, monthly: { limit: 1000000 } }
`,
  );
  const api = resolveServeOptions(['--config', file], {}, inspectMachine()).policies.get('api');
  const rulesOf = (parallel, monthly) => [
    { owner: 'api/parallel', kind: 'concurrent', limit: parallel },
    { owner: 'api/monthly', kind: 'month', limit: monthly, notifyAt: [80, 100] },
  ];
  expect(api.rules).toMatchObject(rulesOf(2, 10_000));
  expect([...api.plans]).toMatchObject([['pro', rulesOf(20, 1_000_000)]]);
});

const manyPlans = (length) => Object.fromEntries(Array.from({ length }, (_, at) => [`p${at}`, {}]));
const withPlans = (plans) => ({ api: { rules: [rule], plans } });
const notifying = (notifyAt) => ({ api: { rules: [{ limit: 9, per: 'day', notifyAt }] } });

test('a rule may refuse everything, or go by the hour or the minute', () => {
  const rules = [
    { name: 'a', limit: 0, per: 'hour' },
    { name: 'b', limit: 5, per: 'minute', notifyAt: [100, 1] },
  ];
  const plans = { suspended: { b: { limit: 0 } }, free: null, ...manyPlans(62) };
  const api = resolve({ api: { rules, plans } }).get('api');
  expect(api.rules).toMatchObject([
    { kind: 'hour', limit: 0 },
    { kind: 'minute', limit: 5, notifyAt: [1, 100] },
  ]);
  expect(api.plans.get('suspended')[1].limit).toBe(0);
  expect(api.plans.get('free')).toEqual(api.rules);
  expect(api.plans.size).toBe(64);
});

test.for([
  ...[[], [0], [101], [80, 80], [80, '080'], [1.5], ['80%'], [null], 80].map((given) => [
    notifying(given),
    /"api": rule 1: notifyAt must be a list of distinct whole percentages/,
  ]),
  [{ api: { rules: [{ ...rule, notifyAt: [80] }] } }, /rule 1: "notifyAt" is for a quota/],
  [{ api: { rules: [{ ...rule, window: 'concurrent' }] } }, /rule 1: .* leave out "per"/],
  [withPlans(['pro']), /"api": plans must be up to 64 plans/],
  [withPlans(manyPlans(65)), /"api": plans must be up to 64 plans/],
  [withPlans({ 'a/b': {} }), /"api": plan "a\/b": a name must be/],
  [withPlans({ pro: 5 }), /plan "pro" must be changes/],
  [withPlans({ pro: { default: 5 } }), /plan "pro": "default" must be what changes/],
  [withPlans({ pro: { daily: { limit: 5 } } }), /plan "pro": the policy has no rule "daily"/],
  [withPlans({ pro: { default: { per: '2s' } } }), /plan "pro": "default": unknown key "per"/],
  [withPlans({ pro: { default: { limit: -1 } } }), /plan "pro": "default": limit must be/],
  [withPlans({ pro: { default: { tz: 'UTC' } } }), /plan "pro": "tz" is for a quota/],
  [[], /limits must be policies/],
  [{ 'a/b': { rules: [rule] } }, /a name must be/],
  [{ api: {} }, /api.* needs rules/],
  [{ api: { rules: [] } }, /rules must be a list/],
  [{ api: rule }, /unknown key "?limit"?; use rules/],
  [{ api: { rules: [rule, rule] } }, /rule 2 needs a name/],
  [{ api: { rules: [{ limit: 10 }] } }, /rule 1: "per" is required/],
  [{ api: { rules: [{ ...rule, limit: -1 }] } }, /rule 1: limit must be/],
  [{ api: { rules: [{ ...rule, tz: 'UTC' }] } }, /rule 1: "tz" is for a quota/],
  [{ api: { rules: [{ limit: 1, per: 'day', tz: 'Berlin' }] } }, /tz must be an IANA/],
  [{ api: { rules: [rule], key: 'cookie:id' } }, /key must be ip, or a header/],
  [{ api: { rules: [rule], denyStatus: 200 } }, /denyStatus must be/],
])('%j stops start-up', ([limits, message]) => {
  expect(() => resolve(limits)).toThrow(UsageError);
  expect(() => resolve(limits)).toThrow(message);
});
