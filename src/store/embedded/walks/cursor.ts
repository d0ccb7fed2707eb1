import { FANOUT } from '../../../trie/node.js';
import type { Position } from '../../../trie/walk.js';

// A cursor is `run-rootSlot-digits`. Another run of the store may have another seed or root.

const CURSOR = /^([0-9a-z]+)-(\d{1,8})-([0-9a-f]{0,8192})$/;

export function formatCursor(run: string, [rootSlot, ...digits]: Position): string {
  return `${run}-${rootSlot + 1}-${digits.map((digit) => digit.toString(FANOUT)).join('')}`;
}

export function parseCursor(cursor: string, run: string, rootSlots: number): Position | undefined {
  const [, cursorRun, root, digits] = CURSOR.exec(cursor) ?? [];
  if (cursorRun !== run) return undefined;
  const position = [Number(root) - 1, ...Array.from(digits, (digit) => parseInt(digit, FANOUT))];
  const isInside = position[0] >= 0 && position[0] < rootSlots && !position.includes(NaN);
  return isInside || (position[0] === -1 && digits === '') ? position : undefined;
}
