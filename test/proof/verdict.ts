import { ok } from 'node:assert';
import { checkLinearizable } from './checker/linearizability.js';
import { leakBoundBytes, operationsOf } from './leak-bound.js';

/** All that must hold after a run in which at most one thread was killed. */
export function judge({ history, stock, wasKilled }, options) {
  checkLinearizable(history, options);
  const calls = history.flat();
  const cutShort = calls.find(({ result }) => result === undefined);
  const boundBytes = wasKilled ? leakBoundBytes(calls) : 0;
  const boundKeys = cutShort ? Math.max(1, operationsOf(cutShort).length) : 0;
  const { leakedBytes, misbookedBytes, miscountedKeys } = stock;
  ok(leakedBytes <= boundBytes, `${leakedBytes} bytes leaked, past the bound of ${boundBytes}`);
  ok(misbookedBytes <= boundBytes, `The books are off by ${misbookedBytes} bytes`);
  ok(miscountedKeys <= boundKeys, `The books are off by ${miscountedKeys} keys`);
}
