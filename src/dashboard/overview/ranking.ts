/**
 * The top counters. A ranking walks every counter, so it is made seldom unless they are few. In
 * between, the ranked ones are read again whenever the service has had requests.
 */
import { request, withDeadline } from '../shared/api.js';
import { bar, byId, element, link, refill } from '../shared/dom.js';
import { explain } from '../shared/failures.js';
import { counted, timeLeft, whole } from '../shared/format.js';
import { listOne } from '../shared/list-one.js';
import { keyHref } from '../shared/place.js';
import { Poller } from '../shared/poller.js';
import type { Stats } from './stats.js';

const SIZE = 10;
const FEW_COUNTERS = 1000;
const TIMEOUT_MS = 120_000;
const USUAL_REST_MS = 10_000;
/** The longer a walk takes, the longer the rest after it. */
const REST_PER_WALK = { usual: 50, least: 5 };

interface Counter {
  key: string;
  value: string;
  ttlMs: string | null;
}

let ranked: Counter[] = [];
/** When the next walk is, and how far it may be brought forward. */
let [dueAtMs, earliestAtMs] = [0, 0];
/** These differ if a counter may have changed since the latest reading began. */
let [activity, activityRead] = ['', ''];
let state: 'paused' | 'resting' | 'reading' = 'paused';

const poller = new Poller(async (signal) => {
  state = 'reading';
  activityRead = activity;
  const read = performance.now() >= dueAtMs ? walk : readRanked;
  try {
    await read(withDeadline(signal, TIMEOUT_MS));
  } catch (error) {
    if (signal.aborted) activityRead = '';
    else showMessage(`${explain(error)} Trying again.`);
  }
  if (!signal.aborted) state = 'resting';
  return Math.ceil(dueAtMs - performance.now());
});

export function followTotals({ counters, estimated, traffic }: Stats): void {
  activity = `${counters} ${traffic.requests}`;
  const isFew = counters <= FEW_COUNTERS && !estimated;
  const isMissing = ranked.length === 0 && counters > 0;
  if (isMissing || (isFew && activity !== activityRead)) dueAtMs = earliestAtMs;
  if (state === 'resting') resumeRanking();
}

/** A service that keeps dropping out gets no extra walks. */
export function resumeRanking(): void {
  if (state === 'reading') return;
  state = 'resting';
  poller.start(activity === activityRead ? Math.ceil(dueAtMs - performance.now()) : 0);
}

export function pauseRanking(): void {
  state = 'paused';
  poller.stop();
}

export function clearRanking(): void {
  dueAtMs = earliestAtMs = 0;
  showMessage('Ranking the counters…');
}

async function walk(signal: AbortSignal): Promise<void> {
  const startMs = performance.now();
  const reply = await request(`v1/counters?top=${SIZE}`, signal).finally(() => {
    const endMs = performance.now();
    dueAtMs = endMs + Math.max(USUAL_REST_MS, REST_PER_WALK.usual * (endMs - startMs));
    earliestAtMs = endMs + REST_PER_WALK.least * (endMs - startMs);
  });
  const { items, count, sum } = reply.exactJson<{ items: Counter[]; count: string; sum: string }>();
  if (items.length === 0)
    return showMessage('No counters yet. POST to /v1/counters/visits to start one.');
  draw(items);
  byId('rank-totals').textContent = [
    counted(Number(count), 'counter'),
    `sum ${whole(BigInt(sum))}`,
    `as of ${new Date().toLocaleTimeString()}`,
  ].join(' · ');
}

async function readRanked(signal: AbortSignal): Promise<void> {
  if (ranked.length === 0) return;
  const read = await Promise.all(
    ranked.map(({ key }) => listOne<Counter>('counters', key, signal)),
  );
  const present = read.filter((counter) => counter !== undefined);
  if (present.length === 0) return showMessage('Ranking the counters…');
  draw(present.sort((a, b) => Number(BigInt(b.value) - BigInt(a.value))));
}

function showMessage(message: string): void {
  ranked = [];
  byId('ranking').hidden = true;
  byId('ranks').replaceChildren();
  byId('rank-totals').textContent = '';
  byId('no-ranks').hidden = false;
  byId('no-ranks').textContent = message;
}

function draw(counters: Counter[]): void {
  ranked = counters;
  const largest = Math.max(1, Number(counters[0].value));
  const rows = counters.map(({ key, value, ttlMs }) =>
    element(
      'tr',
      '',
      element(
        'td',
        '',
        link(keyHref('counters', key), 'key', key),
        bar(Math.max(0, Number(value)) / largest),
      ),
      element('td', 'value', whole(BigInt(value))),
      element('td', 'note', timeLeft(ttlMs)),
    ),
  );
  refill(byId('ranks'), rows);
  byId('ranking').hidden = false;
  byId('no-ranks').hidden = true;
}
