import type { KeySpace } from '../../store/key-spaces.js';
import { optional } from '../input/fields.js';
import { flag, keyPrefix } from '../input/kinds.js';
import { DELETED, STORE_PROBLEMS } from '../openapi/replies.js';
import { problemOf } from '../replies/outcomes.js';
import { problemReply, Refusal } from '../replies/problem.js';
import { jsonReply } from '../replies/reply.js';
import { defineRoute, type Route } from '../route.js';
import { pause } from '../walks.js';

const DELETES_PER_CALL = 512;

export const clearRoutes = [clearRoute('counters'), clearRoute('cache'), clearRoute('limits')];

function clearRoute(space: KeySpace): Route {
  return defineRoute({
    name: `DELETE /v1/${space}`,
    summary: `Delete many ${space === 'cache' ? 'entries' : space}`,
    access: 'write',
    fields: {
      prefix: optional(keyPrefix, 'Deletes the keys that start with this. It may not be empty.'),
      all: optional(flag, 'Deletes every key.'),
    },
    replies: { 200: DELETED },
    problems: STORE_PROBLEMS,
    async handle({ args: { prefix, all = false }, disconnect }, { store }) {
      // An unset variable in a script must not delete everything.
      if (all ? prefix !== undefined : !prefix) {
        throw new Refusal(
          'invalid_argument',
          'Give either a "prefix" that is not empty, or "all=true".',
        );
      }
      const request = { space, prefix: prefix ?? '', limit: DELETES_PER_CALL };
      let deleted = 0;
      let cursor: string | undefined;
      for (;;) {
        const page = await store.clear({ ...request, cursor });
        if (page.outcome === 'cleared') deleted += page.deleted;
        const failure = page.outcome === 'cleared' ? page.failure : page;
        if (failure !== undefined) {
          return problemReply({ ...problemOf(failure), fields: { deleted } });
        }
        if (page.outcome !== 'cleared' || page.cursor === null) return jsonReply({ deleted });
        cursor = page.cursor;
        await pause(disconnect);
      }
    },
  });
}
