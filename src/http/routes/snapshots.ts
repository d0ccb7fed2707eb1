import { timeOfDayMs } from '../../store/test-clock.js';
import { optional } from '../input/fields.js';
import { durationWithin, expiresAtField, readExpiresAt } from '../input/kinds.js';
import { COUNT, DONE, json, record, SNAPSHOT_PROBLEMS, TEXT } from '../openapi/shapes.js';
import { problemOf } from '../replies/outcomes.js';
import { problemReply } from '../replies/problem.js';
import { jsonReply } from '../replies/reply.js';
import { defineRoute } from '../route.js';

const DEFAULT_TTL_MS = 60_000;
const MAX_TTL_HOURS = 24;

export const snapshotRoutes = [
  defineRoute({
    name: 'POST /v1/snapshots',
    summary: 'Keep this instant of the store readable',
    tag: 'Snapshots',
    access: 'read',
    fields: {
      ttl: optional(durationWithin(1, MAX_TTL_HOURS), 'How long it lasts. The default is 60s.'),
      expiresAt: expiresAtField(MAX_TTL_HOURS * 3_600_000),
    },
    replies: { 201: json('Taken.', record({ id: TEXT, takenAtMs: COUNT, ttlMs: COUNT })) },
    problems: [...SNAPSHOT_PROBLEMS, 'no_snapshots'],
    async handle({ args }, { store }) {
      const untilMs = readExpiresAt(args);
      const ttlMs = untilMs ? Math.max(1, untilMs - timeOfDayMs()) : (args.ttl ?? DEFAULT_TTL_MS);
      const result = await store.takeSnapshot(ttlMs);
      if (result.outcome !== 'snapshot') return problemReply(problemOf(result));
      return { ...jsonReply({ id: result.id, takenAtMs: result.takenAtMs, ttlMs }), status: 201 };
    },
  }),
  defineRoute({
    name: 'DELETE /v1/snapshots/{id}',
    summary: 'Release a snapshot',
    tag: 'Snapshots',
    access: 'read',
    fields: {},
    replies: { 204: DONE },
    problems: ['snapshot_gone', 'no_snapshots'],
    async handle({ key: id }, { store }) {
      const result = await store.releaseSnapshot(id);
      if (result.outcome !== 'done') return problemReply(problemOf(result));
      return { status: 204, headers: {} };
    },
  }),
];
