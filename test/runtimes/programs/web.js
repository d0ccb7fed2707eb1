import * as lib from 'tallycache/client';
import { runSuite } from './suite.js';

globalThis.runSuite = (setting) => runSuite(lib, setting);
// Only in a web worker does a message come.
globalThis.onmessage = async ({ data }) => globalThis.postMessage(await runSuite(lib, data));
