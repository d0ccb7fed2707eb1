import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MetricsContext } from 'aws-embedded-metrics/lib/logger/MetricsContext.js';
import { LogSerializer } from 'aws-embedded-metrics/lib/serializers/LogSerializer.js';
import { expect, test } from 'vitest';
import { scratchPath } from '../../persist/support.js';
import { AWKWARD_KEYS, MAX, openPublisher, until } from '../support.js';

/** The line that AWS's library, which validates each part, writes for the same metric. */
function asAwsWrites(line) {
  const [{ Namespace, Dimensions, Metrics }] = line._aws.CloudWatchMetrics;
  const context = MetricsContext.empty();
  context.setNamespace(Namespace);
  context.setDimensions([Object.fromEntries(Dimensions[0].map((name) => [name, line[name]]))]);
  context.putMetric(Metrics[0].Name, line[Metrics[0].Name], Metrics[0].Unit);
  context.setProperty('tallycache.batch', line['tallycache.batch']);
  context.meta.Timestamp = line._aws.Timestamp;
  return JSON.parse(new LogSerializer().serialize(context)[0]);
}

test('each key is one valid line, once the file can be written', async () => {
  const folder = join(scratchPath(), 'later');
  const { publisher, add, publish, health } = await openPublisher({ sinks: [`emf=${folder}/out`] });
  for (const key of AWKWARD_KEYS) add(key, -3n);
  await publisher.tick();
  await until(() => health().lastError === 'ENOENT');
  mkdirSync(folder);
  await publish();
  const lines = readFileSync(`${folder}/out`, 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  for (const line of lines) expect(line).toEqual({ ...asAwsWrites(line), tallycache_counter: -3 });
  expect(lines).toHaveLength(AWKWARD_KEYS.length);
  expect(new Set(lines.map(({ key }) => key)).size).toBe(AWKWARD_KEYS.length);
});

test('resumes after the last line written, and keeps a huge sum exact', async () => {
  const lines = [];
  let calls = 0;
  const writeLine = async (line) => ++calls !== 2 && lines.push(JSON.parse(line)) > 0;
  const { add, addHuge, publish } = await openPublisher({ sinks: ['emf=stdout'], writeLine });
  addHuge('a');
  add('b');
  add('c');
  await publish();
  expect(lines.map(({ key }) => key).sort()).toEqual(['a', 'b', 'c']);
  const terms = lines.flatMap((line) => line.tallycache_counter).map(BigInt);
  expect(terms.reduce((sum, term) => sum + term)).toBe(3n * MAX + 2n);
});
