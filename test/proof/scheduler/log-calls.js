// What the log's thread and the publisher do to the store, as calls of a program.

export async function loadLogCalls(build) {
  const { Cutter } = await import(new URL('store/embedded/log/cutter.js', build));
  const { RecordWriter } = await import(new URL('persist/records.js', build));
  const { SPACES } = await import(new URL('spaces/index.js', build));
  const frame = new RecordWriter(SPACES, 0);

  return {
    /** As `GroupCommitter` takes it. The frame counts as on the disk from `synced` on. */
    cut({ store: { state } }, { baton, nowMs }) {
      const { control } = state.log;
      const cutter = new Cutter(state, control);
      const takenAt = control.whileCutting(() => (cutter.begin(), baton.nextEvent()));
      frame.clear();
      if (control.hasKeys()) cutter.read(frame);
      else cutter.skip();
      const payload = Uint8Array.from(Buffer.concat(frame.payload()));
      baton.step(true);
      const synced = { at: baton.nextEvent(), atMs: nowMs() };
      cutter.complete();
      baton.step(true);
      return { outcome: 'cut', takenAt, synced, payload };
    },

    /** As the publisher does. What it takes is journaled in the first cut taken after `at`. */
    collect({ store, changes: collector }, { baton }) {
      const result = store.state.log.betweenCuts(() => {
        const changes = [];
        for (;;) {
          const { isDone, isPartial = false, ...collected } = collector.collect();
          changes.push(...collected.changes);
          if (isDone || isPartial) {
            return { outcome: 'collected', at: baton.nextEvent(), changes, isPartial };
          }
        }
      });
      baton.step(true);
      return result;
    },
  };
}
