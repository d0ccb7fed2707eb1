// Takes the folder, and stops for good in the middle of a save.
import { DataFolder } from '../../dist/persist/data-folder.js';
import { Checkpoint } from '../../dist/persist/log/checkpoint.js';
import { openEmbeddedHost } from '../../dist/spaces/embedded.js';

const { store } = openEmbeddedHost({ workers: 1, memoryBytes: 4 * 2 ** 20 });
store.execute({ op: 'counter.set', key: 'newer', value: 2n });
new Checkpoint(await DataFolder.open(process.argv[2]), store.state, 0, 1, []).scanSome();
process.on('disconnect', () => process.exit());
process.send('stalled');
