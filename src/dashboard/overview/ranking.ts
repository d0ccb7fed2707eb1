import { request, withDeadline } from '../shared/api.js';
import { bar, byId, element, link, refill } from '../shared/dom.js';
import { explain } from '../shared/failures.js';
import { counted, span, timeLeft, whole } from '../shared/format.js';
import { keyHref } from '../shared/place.js';
import { Poller } from '../shared/poller.js';

const SIZE = 10;
const TIMEOUT_MS = 120_000;
/** A ranking walks every counter, so the longer it takes, the longer the rest after it. */
const MIN_REST_MS = 10_000;
const REST_PER_WALK = 50;

interface Ranking {
  items: { key: string; value: string; ttlMs: string | null }[];
  count: string;
  sum: string;
}

let dueAtMs = 0;

const poller = new Poller(async (signal) => {
  const startMs = performance.now();
  const restMs = (): number => Math.max(MIN_REST_MS, REST_PER_WALK * (performance.now() - startMs));
  dueAtMs = startMs + MIN_REST_MS;
  try {
    const reply = await request(`v1/counters?top=${SIZE}`, withDeadline(signal, TIMEOUT_MS));
    draw(reply.exactJson<Ranking>(), restMs());
    dueAtMs = performance.now() + restMs();
  } catch (error) {
    if (!signal.aborted) showMessage(explain(error));
  }
  return restMs();
});

/** Waits until a ranking is due, so that a service that keeps dropping out gets no extra walks. */
export function resumeRanking(): void {
  poller.start(Math.max(0, dueAtMs - performance.now()));
}

export function pauseRanking(): void {
  poller.stop();
}

export function clearRanking(): void {
  dueAtMs = 0;
  showMessage('Ranking the counters…');
}

function showMessage(message: string): void {
  byId('ranking').hidden = true;
  byId('ranks').replaceChildren();
  byId('rank-totals').textContent = '';
  byId('no-ranks').hidden = false;
  byId('no-ranks').textContent = message;
}

function draw({ items, count, sum }: Ranking, restMs: number): void {
  if (items.length === 0) {
    showMessage('No counters yet. POST to /v1/counters/visits to start one.');
    return;
  }
  const largest = Math.max(1, Number(items[0].value));
  const rows = items.map(({ key, value, ttlMs }) =>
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
  byId('rank-totals').textContent = [
    counted(Number(count), 'counter'),
    `sum ${whole(BigInt(sum))}`,
    `as of ${new Date().toLocaleTimeString()}, renewed after ${span(restMs)}`,
  ].join(' · ');
}
