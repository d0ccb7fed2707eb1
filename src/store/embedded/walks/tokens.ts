/** The texts by which a caller comes back to a walk or to a snapshot. */
import { FANOUT } from '../../../trie/node.js';
import type { Snapshot, Snapshots } from '../../../trie/snapshots.js';
import type { Position } from '../../../trie/walk.js';

/**
 * How far a walk has got. Going by the index moves `after`. Going through the trie moves `position`,
 * and passes over the keys up to `after`. So a walk can go on in the trie when the index is given up.
 */
export interface Progress {
  position: Position;
  after: Buffer | undefined;
}

/** The run, the root slot, the digits, and `after`. Another run of the store may have another seed or root. */
const CURSOR = /^([0-9a-z]+)-(\d{1,8})-([0-9a-f]{0,8192})(?:\.([\w-]{0,2732}))?$/;

export function formatCursor(run: string, { position, after }: Progress): string {
  const [rootSlot, ...digits] = position;
  const place = `${run}-${rootSlot + 1}-${digits.map((digit) => digit.toString(FANOUT)).join('')}`;
  return after === undefined ? place : `${place}.${after.toString('base64url')}`;
}

export function parseCursor(cursor: string, run: string, rootSlots: number): Progress | undefined {
  const parts = CURSOR.exec(cursor);
  if (parts?.[1] !== run) return undefined;
  const [, , root, digits] = parts;
  const position = [Number(root) - 1, ...Array.from(digits, (digit) => parseInt(digit, FANOUT))];
  const isInside = position[0] >= 0 && position[0] < rootSlots && !position.includes(NaN);
  if (!isInside && (position[0] !== -1 || digits !== '')) return undefined;
  const after = parts.at(4);
  return { position, after: after === undefined ? undefined : Buffer.from(after, 'base64url') };
}

const SNAPSHOT_ID = /^[0-9a-f]{13}$/;

export function formatSnapshotId({ id }: Snapshot): string {
  return id.toString(16).padStart(13, '0');
}

export function findSnapshot(snapshots: Snapshots, id: string): Snapshot | undefined {
  return SNAPSHOT_ID.test(id) ? snapshots.find(parseInt(id, 16)) : undefined;
}
