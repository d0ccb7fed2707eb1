// The entry point of a thread that loads a share of the data folder's keys.
import { parentPort, workerData } from 'node:worker_threads';
import { FolderDisk } from '../persist/folder-disk.js';
import { loadShare } from '../persist/load.js';
import { joinEmbeddedHost } from '../spaces/embedded.js';
import type { LoadThreadSetup } from './protocol.js';

const { store, dataDir, setup } = workerData as LoadThreadSetup;
const host = joinEmbeddedHost(store);
const disk = new FolderDisk(dataDir);
parentPort?.postMessage(await host.whileLoading(() => loadShare(host.store, disk, setup)));
