// The entry point of a thread that loads a share of the data folder's keys.
import { parentPort, workerData } from 'node:worker_threads';
import { FolderDisk } from '../persist/folder-disk.js';
import { loadShare } from '../persist/load.js';
import { EmbeddedHost } from '../store/embedded/host.js';
import type { LoadThreadSetup } from './protocol.js';

const { store, dataDir, setup } = workerData as LoadThreadSetup;
const host = new EmbeddedHost(store);
const disk = new FolderDisk(dataDir);
parentPort?.postMessage(await host.whileLoading(() => loadShare(host.store, disk, setup)));
