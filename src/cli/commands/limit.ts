import type { LimitCharge, LimitResult, PlanSettings } from '../../client/index.js';
import { oneOf, readAs } from '../../config/reading/value-types.js';
import { quote, UsageError } from '../../config/usage-error.js';
import { digestKey } from '../../spaces/limits/http/caller-key.js';
import { EXIT, Failure } from '../exit.js';
import type { Command, Flag, Invocation } from './command.js';
import { IDEMPOTENCY_KEY, listedAs, reportAbsent } from './keys.js';
import { factLine, holdLines } from './output.js';

const ACTIONS = ['take', 'peek', 'reset', 'show', 'configure'] as const;

const CHARGE_FLAGS: Record<string, Flag> = {
  limit: { placeholder: 'N', help: 'how much is allowed' },
  per: { placeholder: 'PERIOD', help: 'such as 1m; or minute, hour, day, week, month or year' },
  burst: { placeholder: 'N', help: 'how much may be taken at once (default: --limit)' },
  window: {
    placeholder: 'KIND',
    help: 'fixed refills all at once; concurrent counts open holds',
  },
  tz: { placeholder: 'ZONE', help: 'time zone of a day, week, month or year (default: UTC)' },
  'start-day': { placeholder: 'N', help: 'day on which a week (1 is Monday) or month begins' },
  policy: { placeholder: 'NAME', help: "in place of all those, a policy of the service's config" },
  cost: { placeholder: 'N', help: 'how much to take; below zero, a refund (default: 1)' },
  force: { help: 'charge even past the limit' },
  'idempotency-key': IDEMPOTENCY_KEY,
};

const PLAN_FLAGS: Record<string, Flag> = {
  plan: { placeholder: 'NAME', help: "for configure: one of the policy's plans" },
  rules: { placeholder: 'JSON', help: `for configure: such as '{"monthly":{"limit":500}}'` },
  ttl: { placeholder: 'DURATION', help: 'for configure: when that ends (default: never)' },
};

export const limit: Command = {
  name: 'limit',
  operands: 'ACTION KEY',
  summary: 'use a rate limit or a quota, or set a plan',
  details: `ACTION is one of these:
  take       charges the cost, and prints what remains
  peek       only looks
  reset      forgets the usage
  show       prints the key's plans, usage and holds
  configure  replaces what is set for the key under --policy
take and peek need --limit and --per, or --policy. If the cost does not pass, the exit code is 4.`,
  example: 'tallycache limit take deploys --limit 5 --per 1h && ./deploy',
  flags: {
    ...CHARGE_FLAGS,
    ...PLAN_FLAGS,
    header: { help: 'KEY is the value of the header by which the gate knows a caller' },
  },
  async run(invocation) {
    const { client, operands, flags, report } = invocation;
    const action = readAs(oneOf('ACTION', ACTIONS), operands[0], 'the word after limit');
    const key = keyOf(operands[1] ?? '', flags);
    checkFlags(action, flags);
    if (action === 'show') return show(key, invocation);
    if (action === 'configure') return configure(key, invocation);
    const hasRule = flags.limit && (flags.per || flags.window === 'concurrent');
    if (action !== 'reset' && flags.policy === undefined && !hasRule) {
      throw new UsageError('give --limit and --per, or --policy');
    }
    const options = { ...readCharge(flags), idempotencyKey: flags['idempotency-key'] };
    if (action === 'reset') {
      await client.limits.reset(key, options);
      return report({}, '');
    }
    const result = await client.limits[action](key, options);
    await report(result, result.allowed || action === 'peek' ? `${result.remaining}\n` : '');
    if (!result.allowed) throw new Failure(describeRefusal(result), EXIT.heldBack);
  },
};

function keyOf(given: string, { header }: Invocation['flags']): string {
  if (header === undefined) return given;
  // The gate gets a header's bytes as Latin-1, and without the blanks around them.
  const value = Buffer.from(given)
    .toString('latin1')
    .replace(/^[ \t]+|[ \t]+$/g, '');
  if (value === '')
    throw new UsageError("with --header, KEY must be the header's value, not empty");
  return digestKey(value);
}

/** To ignore one would mislead: `configure --limit 5` would take the key's plan away. */
function checkFlags(action: (typeof ACTIONS)[number], flags: Invocation['flags']): void {
  const own =
    action === 'configure'
      ? ['policy', 'idempotency-key', ...Object.keys(PLAN_FLAGS)]
      : Object.keys(action === 'show' ? {} : CHARGE_FLAGS);
  for (const name of Object.keys({ ...CHARGE_FLAGS, ...PLAN_FLAGS })) {
    if (flags[name] !== undefined && !own.includes(name))
      throw new UsageError(`limit ${action} takes no --${name}`);
  }
}

async function show(key: string, { client, report }: Invocation): Promise<void> {
  const item = await listedAs(client.limits, key);
  if (!item) return reportAbsent(`no plan, usage or hold for ${quote(key)}`, report);
  const lines = [
    factLine('key', { name: key }),
    ...(item.plans ?? []).map((plan) => factLine('plan', plan)),
    ...item.limits.map((usage) => factLine('usage', usage)),
  ];
  await report(item, lines.join('') + holdLines(item));
}

async function configure(key: string, { client, flags, report }: Invocation): Promise<void> {
  const { policy, plan, ttl } = flags;
  if (policy === undefined) throw new UsageError('limit configure needs --policy');
  const settings = { policy, plan, ttl, rules: readRules(flags.rules) } as PlanSettings;
  const idempotencyKey = flags['idempotency-key'];
  const result = await client.limits.configure(key, { ...settings, idempotencyKey });
  await report(result, result.rules.map((rule) => factLine('rule', rule)).join(''));
}

function readRules(text: string | undefined): unknown {
  try {
    return text === undefined ? undefined : JSON.parse(text);
  } catch {
    throw new UsageError(`--rules must be JSON, such as '{"monthly":{"limit":500}}'`);
  }
}

/** The service checks how these go together. */
function readCharge(flags: Invocation['flags']): LimitCharge {
  const number = (name: string): number | undefined => {
    const text = flags[name];
    if (text === undefined) return undefined;
    if (/^[+-]?\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
    throw new UsageError(`--${name} must be a whole number, not ${quote(text)}`);
  };
  const { per, window, tz, policy } = flags;
  return {
    limit: number('limit'),
    burst: number('burst'),
    startDay: number('start-day'),
    cost: number('cost'),
    force: flags.force === undefined ? undefined : true,
    ...{ per, window, tz, policy },
  } as LimitCharge;
}

function describeRefusal({ remaining, limit, retryAfterMs }: LimitResult): string {
  if (retryAfterMs === undefined) return 'the limit is 0, which refuses everything';
  return `over the limit, with ${remaining} of ${limit} left; try again in ${Math.ceil(retryAfterMs / 1000)} s`;
}
