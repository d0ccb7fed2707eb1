import type { SharedState } from '../state/shared-state.js';
import type { BoundedWait } from './bounded-wait.js';

/** How a writer gets the room that the ordered indexes take. Queries then walk the trie, and give the same answers. */
export class IndexRelease {
  /** Set on the thread that frees the indexes, which must not wait for itself. */
  freeHere: (() => void) | undefined;
  private readonly state: SharedState;
  private readonly wait: BoundedWait;
  private gaveUpAtTenure: number | undefined;

  constructor(state: SharedState, wait: BoundedWait) {
    this.state = state;
    this.wait = wait;
  }

  /** What `giveUp` would free. */
  heldBytes(): number {
    const bytes = this.state.indexAccount.liveBytes();
    return bytes > 0 && this.areHeld() ? bytes : 0;
  }

  /** Returns false if the supervisor, which alone frees pages, has not done so in time. The caller is not pinned. */
  giveUp(): boolean {
    const { logged, budget } = this.state;
    // The supervisor may be waiting for its turn behind this writer.
    budget.reservations.cancel();
    const areFreed = (): boolean => {
      // Each time, as the supervisor may have been about to begin one.
      for (const { index } of logged) index.turnOff();
      this.freeHere?.();
      return !this.areHeld();
    };
    const tenure = (): number => logged.reduce((sum, { index }) => sum + index.tenure, 0);
    // One wait for each stall: after that, callers are told at once.
    if (tenure() === this.gaveUpAtTenure ? areFreed() : this.wait.awaitTurn(areFreed)) return true;
    this.gaveUpAtTenure = tenure();
    return false;
  }

  private areHeld(): boolean {
    return this.state.logged.some(({ index }) => index.holdsPages());
  }
}
