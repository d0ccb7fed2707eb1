import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pino } from 'pino';
import { onTestFinished, vi } from 'vitest';
import { resolveSinks } from '../../src/config/publication/sinks.js';
import { Publisher } from '../../src/publish/publisher.js';
import { scratchPath } from '../persist/support.js';
import { openEmbedded } from '../support/embedded.js';
import { parseSamples } from '../support/scrape.js';

export const MAX = 2n ** 63n - 1n;

/** Keys that a careless format would break on, or merge. */
export const AWKWARD_KEYS = [
  ...[
    '|',
    ':',
    ',',
    '#',
    '"',
    '\\',
    '\n',
    '\\n',
    '\r',
    '\0',
    ' ',
    '/',
    '@',
    '.',
    '_',
    '-',
    '',
    '%20',
    '_2e',
    '/3a',
    'é',
    '😀',
  ].map((middle) => `a${middle}b`),
  ...['a', 'A', 'a_count', 'a.count', ' ', 'overflow', '__proto__', 'x:1|c\ny'],
  ...['1', '2'].map((end) => 'é'.repeat(500) + end),
];

export const until = (condition) => vi.waitUntil(condition, { timeout: 60_000, interval: 5 });

/** A publisher on a real store. It ticks only when told, and its clock is the store's. */
export async function openPublisher({ sinks = [], outbox, writeLine, feed, ...config } = {}) {
  const { host, store, clock } = openEmbedded({ feedsChanges: true, memoryBytes: 32 * 2 ** 20 });
  const logs = [];
  const configs = resolveSinks([{ key: 'sink', value: sinks, origin: 'sinks' }], () => '.');
  const publisher = new Publisher({
    config: { intervalMs: 1000, maxSeries: 10_000, rules: [], sinks: configs, ...config },
    feed: feed?.(host.changes) ?? host.changes,
    logger: pino({}, { write: (line) => logs.push(JSON.parse(line)) }),
    now: clock.now,
    outbox,
    writeLine,
  });
  const add = (key, by = 1n, ttlMs) => store.execute({ op: 'counter.increment', key, by, ttlMs });
  const remove = (key) => store.execute({ op: 'counter.delete', key });
  const health = (index = 0) => publisher.health().sinks[index];
  return {
    publisher,
    store,
    clock,
    logs,
    add,
    remove,
    health,
    scrape: () => Object.fromEntries(parseSamples(publisher.scrape())),
    /** Gives `key` a delta of three times the largest counter. */
    addHuge(key) {
      for (let time = 0; time < 3; time++) {
        add(key, MAX);
        remove(key);
      }
    },
    async publish() {
      await publisher.tick();
      await until(() => publisher.health().sinks.every(({ backlog }) => backlog === 0));
    },
  };
}

/** `answer` gives a status, `[status, headers, body]`, or nothing to stall. */
export async function startReceiver(answer = () => 200) {
  const receiver = {
    url: '',
    requests: [],
    answer,
    batches: () => receiver.requests.map(({ body }) => JSON.parse(body)),
  };
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => undefined);
    if (body === undefined) return;
    receiver.requests.push({
      body,
      headers: request.headers,
      url: request.url,
      atMs: performance.now(),
    });
    const [status, headers, reply] = [receiver.answer(body)].flat();
    if (status) response.writeHead(status, headers).end(reply);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  receiver.url = `http://127.0.0.1:${server.address().port}`;
  return receiver;
}

export const inTurn =
  (...answers) =>
  () =>
    answers.length > 0 ? answers.shift() : 200;

/** The sum for each key, counting each id once. */
export function totalsOf(batches) {
  const totals = {};
  for (const { deltas } of new Map(batches.map((batch) => [batch.id, batch])).values()) {
    for (const { key, delta } of deltas) totals[key] = (totals[key] ?? 0) + delta;
  }
  return totals;
}

/** In order, counting each id once. */
export function crossingsOf(batches) {
  const byId = new Map(batches.map((batch) => [batch.id, batch]));
  return [...byId.values()].flatMap(({ crossings = [] }) => crossings);
}

export function configFlag(settings) {
  const path = join(scratchPath(), 'config.json');
  writeFileSync(path, JSON.stringify(settings));
  return ['--config', path];
}
