import { bar, byId, definition, element, refill } from '../shared/dom.js';
import {
  bytes,
  counted,
  latency,
  millis,
  NOTHING,
  perSecond,
  short,
  span,
  whole,
} from '../shared/format.js';
import type { Sample } from './history.js';
import type { Durability, Health, Loader, Redis, Saves, Sink, Stats } from './stats.js';

const BADGES = {
  unused: { label: 'Not used yet', tone: 'plain' },
  ok: { label: 'Healthy', tone: 'good' },
  failing: { label: 'Failing', tone: 'bad' },
  diskFull: { label: 'Disk full', tone: 'bad' },
  behind: { label: 'Disk behind', tone: 'bad' },
  off: { label: 'Off', tone: 'plain' },
};

const REDIS_PROBLEMS: Record<string, string> = {
  unreachable: 'It cannot be reached',
  declines_writes: 'It declines writes',
  full: 'It is full',
  too_few_replicas: 'Too few replicas can confirm a write',
  may_evict: 'It may evict counters',
};

/** If a write has waited this long for its sync, the disk is not keeping up, whatever the mode. */
const BEHIND_MS = 1000;

const CRASH_LOSES = {
  sync: 'nothing',
  async: 'at most a second',
  periodic: 'all since the last save',
};

interface HealthRow {
  title: string;
  health: { status: keyof typeof BADGES } & Pick<Health, 'lastSuccessAtMs'>;
  /** A line of its own, above the facts. */
  summary?: string;
  facts: (string | false)[];
  error?: string | null;
}

export function drawPanels(stats: Stats, sample: Sample | undefined): void {
  drawTotals(stats);
  drawPolicies(stats);
  drawWorkers(stats, sample?.rateByWorker);
  const { sinks, loaders, saves, durability, redis, nowMs } = stats;
  drawHealth('sinks', sinks.map(sinkRow), nowMs, 'None. Publish counters with --sink.');
  drawHealth('loaders', loaders.map(loaderRow), nowMs, 'None. Fill the cache with --loader.');
  const unsaved = 'Off: a restart loses all keys. Keep them with --data-dir.';
  const folder = saves && durability ? [logRow(durability, sample), savesRow(saves)] : [];
  byId('storage').textContent = redis ? 'Store' : 'Data folder';
  drawHealth('folder', redis ? [redisRow(redis)] : folder, nowMs, unsaved);
}

/** Without statistics, nothing is known to be healthy. `storeFault` is why Redis gives none. */
export function drawOutage(storeFault: string | undefined): void {
  for (const badge of byId('board').querySelectorAll<HTMLElement>('.health .badge')) {
    badge.textContent = 'Unknown';
    badge.dataset.tone = 'plain';
  }
  if (storeFault === undefined) return;
  const health = { status: 'failing', lastSuccessAtMs: null } as const;
  drawHealth('folder', [{ title: 'Redis', health, facts: [], error: storeFault }], 0, '');
}

function drawTotals(stats: Stats): void {
  const { counters, entries, limits, traffic, memoryRefusals, totals, uptimeMs } = stats;
  const keys = stats.estimated ? estimate : short;
  const figures = {
    Counters: keys(counters),
    'Cache entries': keys(entries),
    'Limits in use': keys(limits),
    Requests: short(traffic.requests),
    'Refused, 409': short(traffic.conflicts),
    'Refused, 429': short(traffic.rateLimited),
    'Refused, full': short(Object.values(memoryRefusals).reduce((sum, count) => sum + count)),
    Evicted: short(totals.evictions),
    Expired: short(totals.expiries),
    Uptime: span(uptimeMs),
  };
  refill(byId('totals'), Object.entries(figures).map(definition));
  byId('estimates').hidden = !stats.estimated;
}

/** A sample can miss every key of a rare kind. */
function estimate(count: number): string {
  return count === 0 ? 'Few or none' : `≈\u00a0${short(count)}`;
}

function drawPolicies({ policies }: Stats): void {
  const rows = policies
    .filter(({ policy, allowed, refused }) => policy !== '' || allowed + refused > 0)
    .map(({ policy, allowed, refused, shadowed }) => {
      const facts = [`${whole(allowed)} allowed`, `${whole(refused)} refused`];
      if (shadowed > 0) facts.push(`${whole(shadowed)} would be refused`);
      const title = element('h3', '', policy || 'Without a policy');
      return element(
        'li',
        '',
        element('header', '', title, element('span', 'note', facts.join(' · '))),
      );
    });
  const none = element('li', 'note', 'No takes yet. POST to /v1/limits/{key} for one.');
  refill(byId('policies'), rows.length > 0 ? rows : [none]);
}

function drawWorkers({ workers }: Stats, rates: number[] | undefined): void {
  const total = rates?.reduce((sum, rate) => sum + rate, 0);
  const rows = workers.map(({ id, restarts }) =>
    element(
      'li',
      '',
      element('span', '', `Worker ${id}`),
      bar(rates && total ? rates[id] / total : 0),
      element('span', 'rate', rates ? perSecond(rates[id]) : NOTHING),
      restarts > 0 ? element('span', 'note', counted(restarts, 'restart')) : '',
    ),
  );
  refill(byId('workers'), rows);
}

function sinkRow(sink: Sink): HealthRow {
  const facts = [
    sink.target,
    counted(sink.batches, 'batch', 'batches'),
    sink.failures > 0 && counted(sink.failures, 'failure'),
    sink.backlog > 0 && `${counted(sink.backlog, 'delta')} waiting`,
    sink.refusedDeltas > 0 && `${counted(sink.refusedDeltas, 'delta')} refused`,
    sink.overflowed > 0 && `${counted(sink.overflowed, 'delta')} overflowed`,
  ];
  return { title: sink.name, health: sink, facts, error: sink.lastError };
}

function loaderRow(loader: Loader): HealthRow {
  const loads = Object.values(loader.loads).reduce((sum, count) => sum + count, 0);
  const failures = loads - loader.loads.ok - loader.loads.not_found;
  const facts = [
    counted(loads, 'load'),
    failures > 0 && counted(failures, 'failure'),
    `${whole(loader.running)} running`,
    loader.queued > 0 && `${whole(loader.queued)} queued`,
  ];
  return { title: loader.name, health: loader, facts };
}

function logRow({ mode, log }: Durability, sample: Sample | undefined): HealthRow {
  const title = 'Write log';
  const summary = `Mode ${mode}: a crash loses ${CRASH_LOSES[mode]}`;
  if (log === null)
    return { title, health: { status: 'off', lastSuccessAtMs: null }, summary, facts: [] };
  const { oldestPendingMs, lastSyncMs } = log;
  const { syncMedianMs, syncP99Ms } = sample ?? {};
  const facts = [
    bytes(log.bytes),
    syncMedianMs !== undefined && syncP99Ms !== undefined
      ? `syncs take ${latency(syncMedianMs)}, p99 ${latency(syncP99Ms)}`
      : lastSyncMs !== null && `last sync took ${millis(lastSyncMs)}`,
    oldestPendingMs > 0 ? `oldest unsynced write ${millis(oldestPendingMs)}` : 'all writes synced',
  ];
  const isFull = log.status === 'disk_full';
  const status = isFull ? 'diskFull' : oldestPendingMs >= BEHIND_MS ? 'behind' : 'ok';
  const error = isFull
    ? 'Writes are refused. Free some space, and they resume by themselves.'
    : 'Writes are waiting for the disk.';
  return { title, health: { status, lastSuccessAtMs: null }, summary, facts, error };
}

function redisRow({ problems, evictionPolicy }: Redis): HealthRow {
  const causes = Object.entries(problems).map(
    ([name, cause]) => `${REDIS_PROBLEMS[name]} (${cause}).`,
  );
  return {
    title: 'Redis',
    health: { status: causes.length > 0 ? 'failing' : 'ok', lastSuccessAtMs: null },
    facts: [evictionPolicy !== null && `maxmemory-policy ${evictionPolicy}`],
    error: causes.join(' '),
  };
}

function savesRow(saves: Saves): HealthRow {
  const { count, failures, lastBytes, lastDurationMs } = saves;
  const facts = [
    counted(count, 'save'),
    failures > 0 && counted(failures, 'failure'),
    lastBytes !== null && `${bytes(lastBytes)} in ${millis(lastDurationMs ?? 0)}`,
  ];
  return { title: 'Saves', health: saves, facts, error: "The service's output has the cause." };
}

function drawHealth(id: string, rows: HealthRow[], nowMs: number, ifNone: string): void {
  const items = rows.map(
    ({ title, health: { status, lastSuccessAtMs }, summary, facts, error }) => {
      const badge = element('span', 'badge', BADGES[status].label);
      badge.dataset.tone = BADGES[status].tone;
      const success =
        lastSuccessAtMs !== null && `last success ${span(nowMs - lastSuccessAtMs)} ago`;
      return element(
        'li',
        '',
        element('header', '', element('h3', '', title), badge),
        summary ? element('p', 'note', summary) : '',
        element('p', 'note', [...facts, success].filter(Boolean).join(' · ')),
        BADGES[status].tone === 'bad' && error ? element('p', 'note error', error) : '',
      );
    },
  );
  refill(byId(id), items.length > 0 ? items : [element('li', 'note', ifNone)]);
}
