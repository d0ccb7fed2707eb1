import { expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../../load/process/redis.js';
import { MASTER_NAME, startSentinelGroup } from '../../../load/process/sentinels.js';
import { until } from '../../publish/support.js';
import { describeWithRedis } from '../../support/redis.js';
import { add, get, open, ownRedis } from './support.js';

async function sentinelOf({ port }, ...lines) {
  const monitor = `sentinel monitor ${MASTER_NAME} 127.0.0.1 ${port} 9`;
  const sentinel = await startRedis({ sentinel: [monitor, ...lines] });
  onTestFinished(() => sentinel.stop());
  return sentinel;
}
const urlOf = (sentinels, login = '') =>
  `redis-sentinel://${login}${sentinels.map(({ port }) => `127.0.0.1:${port}`).join()}/${MASTER_NAME}`;
const masterPortOf = ({ client }) => client.topology.masters()[0]?.address.port;

describeWithRedis('Sentinels', () => {
  test('are followed from a frozen master to its replica, with one of them frozen too', async () => {
    const group = await startSentinelGroup();
    onTestFinished(() => group.stop());
    const { store } = await open(group.url, { waitReplicas: 1, timeoutMs: 2000 });
    expect(await store.execute(add('a', 5n))).toMatchObject({ value: 5n });
    await store.execute(add('b'));
    const { cursor } = await store.list({ space: 'counters', prefix: '', limit: 1 });

    for (const { pid } of [group.sentinels[0], group.servers[0]]) process.kill(pid, 'SIGSTOP');
    await until(() => masterPortOf(store) === group.servers[1].port && store.isReachable());
    expect(await store.execute(get('a'))).toMatchObject({ value: 5n });
    expect(await store.list({ space: 'counters', prefix: '', limit: 1, cursor })).toEqual({
      outcome: 'bad_cursor',
    });
  });

  test('one that missed a failover is not followed, even when it is the last to answer', async () => {
    const [old, current] = [await ownRedis(), await ownRedis()];
    const stale = await sentinelOf(old);
    const fresh = await sentinelOf(current, `sentinel config-epoch ${MASTER_NAME} 3`);
    const { store } = await open(urlOf([stale, fresh]));
    expect(masterPortOf(store)).toBe(current.port);
    await fresh.kill();
    const asked = async () => Number(/commands_processed:(\d+)/.exec(await stale.call('INFO'))[1]);
    const before = await asked();
    await until(async () => {
      await store.client.topology.open();
      return (await asked()) > before + 20;
    });
    expect(masterPortOf(store)).toBe(current.port);
    expect(await store.execute(add('a'))).toMatchObject({ value: 1n });
  });

  test.each([
    ['none', [], undefined],
    ["the master's", ['requirepass m4ster'], undefined],
    ['another', ['requirepass 0ther'], '0ther'],
  ])('may have as their password %s', async (_, lines, password) => {
    const sentinel = await sentinelOf(await ownRedis('--requirepass', 'm4ster'), ...lines);
    const url = `${urlOf([sentinel], ':m4ster@')}/2`;
    const { store } = await open(url, { sentinel: { masterName: MASTER_NAME, password } });
    expect(await store.execute(add('a'))).toMatchObject({ value: 1n });
  });

  test('a wrong name or password, or no Sentinel, stops start-up with its cause', async () => {
    const master = await ownRedis();
    const [plain, locked] = [await sentinelOf(master), await sentinelOf(master, 'requirepass x')];
    await expect(open(`${urlOf([plain])}x`)).rejects.toThrow(/No such master/);
    await expect(open(urlOf([locked]))).rejects.toThrow(/the Sentinel .*NOAUTH/);
    await expect(open(urlOf([locked], ':s3cret@'))).rejects.toThrow(/WRONGPASS(?!.*s3c)/);
    await plain.kill();
    await expect(open(urlOf([plain]))).rejects.toThrow(/ECONNREFUSED/);
  });
});
