import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import statsd from 'statsd-parser';
import { expect, onTestFinished, test } from 'vitest';
import { AWKWARD_KEYS, MAX, openPublisher, until } from '../support.js';

async function setUp(tags) {
  const socket = createSocket('udp4');
  const datagrams = [];
  socket.on('message', (message) => datagrams.push(String(message)));
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  const sinks = [{ kind: 'statsd', target: `udp://127.0.0.1:${socket.address().port}`, tags }];
  const rules = [{ match: 'api:{tenant}:{route}', name: 'calls' }];
  const harness = await openPublisher({ sinks, rules });
  async function receive(count) {
    await harness.publish();
    const lines = () => datagrams.flatMap((datagram) => datagram.split('\n'));
    await until(() => lines().length >= count);
    for (const datagram of datagrams) expect(datagram.length).toBeLessThanOrEqual(1432);
    return lines();
  }
  return { ...harness, receive };
}

test('each key is one valid counter with a name of its own', async () => {
  const { add, receive } = await setUp('false');
  for (const key of [...AWKWARD_KEYS, 'api:acme:home']) add(key, 7n);
  const stats = (await receive(AWKWARD_KEYS.length + 1)).map((line) => statsd.matchStatsd(line));
  for (const stat of stats)
    expect(stat).toMatchObject({ type: 'c', value: '7', stat: expect.stringMatching(/^[\w.-]+$/) });
  const names = new Set(stats.map(({ stat }) => stat));
  expect(names.size).toBe(AWKWARD_KEYS.length + 1);
  expect(names).toContain('calls.home.acme');
});

test('with tags, keys stay apart even where case is folded', async () => {
  const { add, receive } = await setUp('true');
  for (const key of [...AWKWARD_KEYS, 'api:acme:home']) add(key, 7n);
  const lines = await receive(AWKWARD_KEYS.length + 1);
  for (const line of lines) {
    const [plain, tags] = line.split('|#');
    expect(statsd.matchStatsd(plain)).toMatchObject({ type: 'c', value: '7' });
    expect(tags).toMatch(/^\w+:[a-z0-9./-]+(,\w+:[a-z]+)?$/);
  }
  expect(new Set(lines).size).toBe(AWKWARD_KEYS.length + 1);
  expect(lines).toContain('calls:7|c|#route:home,tenant:acme');
});

test('a delta that no double holds goes as terms that doubles do', async () => {
  const { addHuge, receive } = await setUp('false');
  addHuge('a');
  const terms = (await receive(2)).map((line) => BigInt(Number(statsd.matchStatsd(line).value)));
  expect(terms[0] + terms[1]).toBe(3n * MAX);
});
