/**
 * A crossing travels as a delta, so that the backlog, the log, the outbox and the queues in Redis
 * hold one kind of item. Its key has a random id, so it merges with nothing, and then the item that
 * a webhook gets. Its amount is 0 with nothing cancelled, which no counter's delta is: a counter
 * cannot pass for a crossing, and a crossing adds to no sum.
 */
import { randomUUID } from 'node:crypto';
import type { KeyCrossing } from '../store/change-feed.js';
import type { Delta } from './batch.js';
import type { SinkConfig } from './config.js';

const PREFIX = 'crossing:';

export function crossingDelta({ policy, rule, key, percent, used, limit }: KeyCrossing): Delta {
  const item = JSON.stringify({ policy, rule, key, percent, used, limit });
  return [`${PREFIX}${randomUUID()}:${item}`, 0n];
}

export function isCrossing([key, delta, cancelled]: Delta): boolean {
  return delta === 0n && cancelled === undefined && key.startsWith(PREFIX);
}

/** The item of a webhook's `crossings`, as JSON. */
export function crossingText([key]: Delta): string {
  return key.slice(key.indexOf('{'));
}

export function getsCrossings({ kind }: Pick<SinkConfig, 'kind'>): boolean {
  return kind === 'webhook';
}
