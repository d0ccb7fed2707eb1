import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Layout, Stage } from '../../proof/scenario.js';
import type { Session } from '../../proof/session.js';
import { FlakySink, SINK_TIMEOUT_MS } from './flaky-sink.js';

/** Opens a service that publishes to a flaky webhook. `settings` are keys of the config file. */
export async function openWithSink(
  stage: Stage,
  settings: object,
  layout?: Layout,
): Promise<{ session: Session; sink: FlakySink }> {
  const sink = new FlakySink();
  const folder = await mkdtemp(join(tmpdir(), 'tallycache-load-'));
  stage.defer(() => {
    sink.close();
    return rm(folder, { recursive: true });
  });
  const sinks = [{ kind: 'webhook', target: await sink.listen(), timeout: `${SINK_TIMEOUT_MS}ms` }];
  const config = join(folder, 'config.json');
  await writeFile(
    config,
    JSON.stringify({
      sinks,
      publishInterval: '100ms',
      shutdownTimeout: '25s',
      ...('durability' in settings && { dataDir: join(folder, 'data') }),
      ...settings,
    }),
  );
  return { session: await stage.open(['--config', config], layout), sink };
}
