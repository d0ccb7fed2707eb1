import { joinEmbeddedHost, joinEmbeddedStore } from '../../../../src/spaces/embedded.js';
import { Cutter } from '../../../../src/store/embedded/log/cutter.js';
import { createHandle } from '../../../../src/store/embedded/state/shared-state.js';

/** A store in `sync` with one worker, whose log's thread is the test. */
export function openLogged() {
  const clock = { nowMs: 1_800_000_000_000 };
  const now = () => clock.nowMs;
  const log = { mode: 'sync', hasSinks: false } as const;
  const handle = createHandle({ memoryBytes: 2 ** 20, workers: 1, log, now });
  const host = joinEmbeddedHost(handle, { now });
  const store = joinEmbeddedStore(host.handleFor(0), { now });
  const { state } = joinEmbeddedStore(host.handleForLog(), { now });
  const { control } = state.log;
  control.roomWords.set(2 ** 20);
  const cutter = new Cutter(state, control);

  /** Gives the cache's records that the frame would have. */
  const cut = () => {
    const frame = {};
    cutter.begin();
    cutter.read({
      record: (_, key, item) => (frame[key.toString()] = item?.value.toString() ?? null),
    });
    cutter.complete();
    return frame;
  };
  return { host, store, control, clock, cut };
}
