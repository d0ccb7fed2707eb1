import type { LimitCharge, LimitResult } from '../../client/index.js';
import { oneOf, readAs } from '../../config/reading/value-types.js';
import { quote, UsageError } from '../../config/usage-error.js';
import { EXIT, Failure } from '../exit.js';
import type { Command, Invocation } from './command.js';
import { IDEMPOTENCY_KEY } from './keys.js';

const ACTIONS = ['take', 'peek', 'reset'] as const;

export const limit: Command = {
  name: 'limit',
  operands: 'take|peek|reset KEY',
  summary: 'use a rate limit or a quota',
  details: `take charges the cost and prints what remains, peek only looks, and reset forgets the usage.
Give --limit and --per, or --policy. If the cost does not pass, the exit code is 4.`,
  example: 'tallycache limit take deploys --limit 5 --per 1h && ./deploy',
  flags: {
    limit: { placeholder: 'N', help: 'how much is allowed' },
    per: { placeholder: 'PERIOD', help: 'a duration such as 1m, or day, week, month or year' },
    burst: { placeholder: 'N', help: 'how much may be taken at once (default: --limit)' },
    window: { placeholder: 'fixed', help: 'refill all at once, --per after the first take' },
    tz: { placeholder: 'ZONE', help: 'time zone of a day, week, month or year (default: UTC)' },
    'start-day': { placeholder: 'N', help: 'day on which a week (1 is Monday) or month begins' },
    policy: {
      placeholder: 'NAME',
      help: "in place of all those, a policy of the service's config",
    },
    cost: { placeholder: 'N', help: 'how much to take; below zero, a refund (default: 1)' },
    force: { help: 'charge even past the limit' },
    'idempotency-key': IDEMPOTENCY_KEY,
  },
  async run({ client, operands: [given, key = ''], flags, report }) {
    const action = readAs(oneOf('ACTION', ACTIONS), given, 'the word after limit');
    if (action !== 'reset' && flags.policy === undefined && !(flags.limit && flags.per)) {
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

function describeRefusal({ remaining, limit, retryAfterMs = 0 }: LimitResult): string {
  return `over the limit, with ${remaining} of ${limit} left; try again in ${Math.ceil(retryAfterMs / 1000)} s`;
}
