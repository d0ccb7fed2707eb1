/** The texts by which a caller comes back to a walk or to a snapshot. */
import { FANOUT } from '../../../trie/node.js';
import type { Snapshot, Snapshots } from '../../../trie/snapshots.js';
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

const SNAPSHOT_ID = /^[0-9a-f]{13}$/;

export function formatSnapshotId({ id }: Snapshot): string {
  return id.toString(16).padStart(13, '0');
}

export function findSnapshot(snapshots: Snapshots, id: string): Snapshot | undefined {
  return SNAPSHOT_ID.test(id) ? snapshots.find(parseInt(id, 16)) : undefined;
}
