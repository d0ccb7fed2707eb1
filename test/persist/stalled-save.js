// Takes the folder, and stops for good in the middle of a save.
import { DataFolder } from '../../dist/persist/data-folder.js';
import { saveStore } from '../../dist/persist/save.js';
import { openEmbeddedHost } from '../../dist/store/embedded/host.js';

const { store } = openEmbeddedHost({ workers: 1, memoryBytes: 4 * 2 ** 20 });
store.execute({ op: 'counter.set', key: 'newer', value: 2n });
const dump = store.dump.bind(store);
store.dump = (request) => {
  if (request.space === 'counters') return dump(request);
  process.send('stalled');
  return new Promise((resolve) => process.once('message', resolve));
};
process.on('disconnect', () => process.exit());
await saveStore(store, await DataFolder.open(process.argv[2]));
