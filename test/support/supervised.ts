import { Writable } from 'node:stream';
import { onTestFinished } from 'vitest';
import { resolveObjectOptions } from '../../dist/config/serve-options.js';
import { Output } from '../../dist/runtime/log/output.js';
import { openBackground } from '../../dist/runtime/open-background.js';
import { SharedPort } from '../../dist/runtime/port/shared-port.js';
import { Supervisor } from '../../dist/runtime/supervisor.js';
import { openEmbeddedHost } from '../../dist/spaces/embedded.js';

const DEFAULTS = { port: 0, workers: 2, shutdownTimeout: '1m' };
const discard = () => new Writable({ write: (_chunk, _encoding, done) => done() });

/** Two real workers under a supervisor in this process, so that a test can reach its store. */
export async function startSupervised(settings = {}, stdout = discard()) {
  const options = resolveObjectOptions([DEFAULTS, settings], 64 * 2 ** 20);
  const host = openEmbeddedHost(options);
  const port = await SharedPort.open(options.host, options.port, options.workers);
  const output = new Output(stdout);
  const supervisor = new Supervisor({ options, host, port, output });
  const { logger } = supervisor;
  const { publisher } = await openBackground({ options, host, output, logger });
  const address = await supervisor.start(publisher);
  const stop = () => supervisor.stop().then(() => host.close());
  onTestFinished(stop);
  return { supervisor, host, stop, url: `http://127.0.0.1:${address.port}` };
}
