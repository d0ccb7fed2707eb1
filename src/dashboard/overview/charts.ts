import { bytes, latency, percent, perSecond } from '../shared/format.js';
import { Chart } from './chart.js';
import type { Sample } from './history.js';

const MEASURING = 'Measuring…';

let limitBytes = 0;

const CHARTS = [
  new Chart('rate', {
    value: (it) => it.rate,
    second: (it) => it.errorRate || undefined,
    format: perSecond,
    ceiling: (peak) => roundUp(Math.max(peak, 10)),
    detail({ rate, errorRate }) {
      if (rate === undefined) return MEASURING;
      if (rate === 0) return 'No requests';
      return errorRate ? `${perSecond(errorRate)} server errors` : 'No server errors';
    },
  }),
  new Chart('latency', {
    value: (it) => it.p99Ms,
    second: (it) => it.medianMs,
    format: latency,
    ceiling: (peak) => roundUp(Math.max(peak, 0.2)),
    detail({ rate, medianMs }) {
      if (rate === undefined) return MEASURING;
      return medianMs === undefined ? 'No requests' : `Median ${latency(medianMs)}`;
    },
  }),
  new Chart('hits', {
    value: (it) => it.hitRatio,
    format: percent,
    ceiling: () => 1,
    detail({ readRate }) {
      if (readRate === undefined) return MEASURING;
      return readRate === 0 ? 'No cache reads' : `${perSecond(readRate)} cache reads`;
    },
  }),
  new Chart('memory', {
    value: (it) => it.usedBytes,
    format: bytes,
    ceiling: (peak) => Math.min(limitBytes, 2 ** Math.ceil(Math.log2(Math.max(peak, 2 ** 20)))),
    detail: ({ usedBytes }) =>
      `${percent(usedBytes / limitBytes)} of the ${bytes(limitBytes)} heap`,
  }),
];

export function drawCharts(samples: readonly Sample[], heapBytes: number): void {
  limitBytes = heapBytes;
  for (const chart of CHARTS) chart.draw(samples);
}

export function clearCharts(): void {
  for (const chart of CHARTS) chart.clear();
}

function roundUp(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}
