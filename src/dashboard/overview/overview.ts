/** The view of the whole service. It gathers its history while another view is shown, too. */
import { connection, onStats } from '../shared/connection.js';
import { byId } from '../shared/dom.js';
import type { View } from '../shared/place.js';
import { clearCharts, drawCharts } from './charts.js';
import { History } from './history.js';
import { drawOutage, drawPanels } from './panels.js';
import { clearRanking, followTotals, pauseRanking, resumeRanking } from './ranking.js';
import type { Stats } from './stats.js';

let history = new History();

onStats((json) => {
  const stats = json as Stats;
  history.add(stats);
  drawCharts(history.samples, stats.memory.limitBytes);
  drawPanels(stats, history.samples.at(-1));
  followTotals(stats);
});

export const overview: View = {
  show() {
    const { state, scope, trouble, code } = connection();
    byId('board').hidden = scope !== '';
    byId('no-board').hidden = scope === '';
    if (state === 'live' && scope === '') resumeRanking();
    else pauseRanking();
    if (state !== 'live') drawOutage(code === 'store_unavailable' ? trouble : undefined);
  },
  hide: pauseRanking,
  clear() {
    history = new History();
    clearCharts();
    clearRanking();
    for (const panel of byId('board').querySelectorAll('dl, ul')) panel.replaceChildren();
  },
};
