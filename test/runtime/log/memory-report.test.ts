import { expect, test } from 'vitest';
import { HEAP_CAUSES, MemoryReport } from '../../../src/runtime/log/memory-report.js';

test('each cause is logged once, and again only after a minute without it', () => {
  const lines = [];
  const note = (level) => (fields) => lines.push(`${level} ${fields.code}`);
  const report = new MemoryReport({ error: note('error'), info: note('info') }, HEAP_CAUSES);
  const linesAt = (seconds, out_of_memory, limits_full = 0) => {
    report.check({ out_of_memory, limits_full, idempotency_full: 0 }, seconds * 1000);
    return lines.splice(0);
  };
  expect(linesAt(0, 0)).toEqual([]);
  expect(linesAt(1, 5)).toEqual(['error out_of_memory']);
  expect(linesAt(50, 6, 1)).toEqual(['error limits_full']);
  expect(linesAt(109, 6, 2)).toEqual([]);
  expect(linesAt(110, 6, 2)).toEqual(['info out_of_memory']);
  expect(linesAt(111, 7, 2)).toEqual(['error out_of_memory']);
});
