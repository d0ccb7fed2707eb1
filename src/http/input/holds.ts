/** Holds in requests, problems and exports, for the key spaces that have them. */
import { randomUUID } from 'node:crypto';
import { HOLD_ID, type Holding, MAX_HOLD_HOURS } from '../../store/holds.js';
import { about, TEXT } from '../openapi/shapes.js';
import { type Problem, Refusal } from '../replies/problem.js';
import { type Arguments, field, invalidField, optional } from './fields.js';
import { durationWithin } from './kinds.js';

export const holdId = field({ type: 'string', pattern: HOLD_ID.source }, (given, name) => {
  if (typeof given === 'string' && HOLD_ID.test(given)) return given;
  throw invalidField(name, '1 to 64 letters, digits, - or _', given);
});

export const HOLD_FIELDS = {
  hold: optional(
    durationWithin(1, MAX_HOLD_HOURS),
    'Sets the amount aside for this long, in place of charging it.',
  ),
  holdId: optional(holdId, 'Your own name for the hold. Naming an open hold renews it.'),
  settle: optional(holdId, 'Ends the hold with this id, and charges the amount in its place.'),
};

export const HOLD_ID_SCHEMA = about(TEXT, 'With "hold": the id by which to settle or renew it.');

export const HOLD_LOST: Problem = {
  code: 'hold_lost',
  detail:
    'The hold has run out, was settled already, or never was, and nothing changed; add "force=true" to charge all the same.',
};

/** Gives nothing for a request without a hold. `amountName` is the argument that a settle must have. */
export function readHolding(
  args: Arguments<typeof HOLD_FIELDS>,
  amountName: string,
  hasAmount: boolean,
): Holding | undefined {
  const { hold, holdId, settle } = args;
  if (hold === undefined && holdId !== undefined) {
    throw new Refusal(
      'invalid_argument',
      '"holdId" names the hold that "hold" opens; give "hold" too, or leave it out.',
    );
  }
  if (settle === undefined) {
    if (hold === undefined) return undefined;
    return { hold: { id: holdId ?? randomUUID(), ms: hold, isNamed: holdId !== undefined } };
  }
  if (hold !== undefined)
    throw new Refusal('invalid_argument', 'Give either "hold" or "settle", not both.');
  if (hasAmount) return { settle };
  throw new Refusal(
    'invalid_argument',
    `"settle" needs "${amountName}", the amount to charge; 0 releases the hold.`,
  );
}
