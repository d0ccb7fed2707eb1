/**
 * The dashboard's script, which runs in the browser. It polls the service and asks for a token.
 * `overview/` draws the statistics, and `keys/` is the key browser. `api-page/` is the other page,
 * at /docs, and `shared/` has what these have in common.
 */
import { browseKeys, clearKeys } from './keys/key-browser.js';
import { drawCharts } from './overview/charts.js';
import { History } from './overview/history.js';
import { drawPanels } from './overview/panels.js';
import { Poller } from './overview/poller.js';
import { clearRanking, pauseRanking, resumeRanking } from './overview/ranking.js';
import type { Stats } from './overview/stats.js';
import {
  hasToken,
  Refused,
  request,
  setToken,
  Unauthorized,
  Unreachable,
  withDeadline,
} from './shared/api.js';
import { byId } from './shared/dom.js';

const INTERVAL_MS = 1000;
const TIMEOUT_MS = 5000;

const TONES = {
  Connecting: 'plain',
  Live: 'good',
  Locked: 'plain',
  'Own keys only': 'good',
  Offline: 'bad',
  Error: 'bad',
};

const history = new History();
const board = byId('board');
const tokenInput = byId<HTMLInputElement>('token');
let state: keyof typeof TONES = 'Connecting';
let lastReadAt: Date | undefined;

const statsPoller = new Poller(async (signal) => {
  try {
    show(JSON.parse((await request('v1/stats', withDeadline(signal, TIMEOUT_MS))).text()) as Stats);
  } catch (error) {
    if (signal.aborted) return INTERVAL_MS;
    if (error instanceof Unauthorized) askForToken(hasToken());
    else if (error instanceof Refused && error.code === 'out_of_scope') showOwnKeys();
    else showError(error as Error);
  }
  return INTERVAL_MS;
});

function enter(next: typeof state): void {
  if (next === state) return;
  state = next;
  byId('state').textContent = state;
  byId('state').dataset.tone = TONES[state];
  byId('trouble').hidden = TONES[state] !== 'bad';
  byId('sign-in').hidden = state !== 'Locked';
  byId('sign-out').hidden = !hasToken();
  board.hidden = lastReadAt === undefined;
  byId('keys').hidden = board.hidden && state !== 'Own keys only';
  board.classList.toggle('stale', state !== 'Live');
  if (state === 'Live') resumeRanking();
  else pauseRanking();
}

function show(stats: Stats): void {
  history.add(stats);
  drawCharts(history.samples, stats.memory.limitBytes);
  drawPanels(stats, history.samples.at(-1));
  lastReadAt = new Date();
  enter('Live');
}

/** A token with a prefix may not read the statistics. */
function showOwnKeys(): void {
  statsPoller.stop();
  enter('Own keys only');
  browseKeys();
}

function showError(error: Error): void {
  const age = lastReadAt ? ` The figures below are from ${lastReadAt.toLocaleTimeString()}.` : '';
  const message = `${error.message} Trying again.${age}`;
  // A screen reader would read out the same alert every second.
  if (byId('trouble').textContent !== message) byId('trouble').textContent = message;
  enter(error instanceof Unreachable ? 'Offline' : 'Error');
}

function askForToken(wasRefused: boolean): void {
  statsPoller.stop();
  setToken(null);
  clearRanking();
  clearKeys();
  lastReadAt = undefined;
  byId('refusal').hidden = !wasRefused;
  enter('Locked');
  tokenInput.focus();
}

byId('sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  setToken(tokenInput.value.trim());
  tokenInput.value = '';
  statsPoller.start();
});
byId('sign-out').addEventListener('click', () => askForToken(false));

clearRanking();
clearKeys();
statsPoller.start();
