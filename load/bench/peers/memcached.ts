import { connect } from 'node:net';
import { userInfo } from 'node:os';
import { generate, missing, scriptCommand, startDaemon } from '../programs.js';
import { TTL_SECONDS, VALUE, type Peer, type Run } from '../work.js';

const CLIENT = new URL('../generators/memcached-client.ts', import.meta.url);
const STATISTICS = { increment: 'incr_hits', get: 'get_hits', put: 'total_items' };

export const memcached: Peer = {
  name: 'memcached',
  obstacle: () => missing('memcached'),
  async start(plan) {
    // One thread for its one core, and room for two million values.
    const flags = ['-l', '127.0.0.1', '-t', '1', '-m', '512', '-u', userInfo().username];
    const server = await startDaemon((port) => ['memcached', '-p', `${port}`, ...flags], plan);
    const { port } = server;
    const statistic = async (name: string): Promise<number> =>
      Number(new RegExp(`STAT ${name} (\\d+)`).exec(await exchange(port, 'stats\r\n'))?.[1]);
    return {
      pids: [server.pid],
      async write(kind, keys) {
        const [ttl, value] = kind === 'counters' ? [0, '1'] : [TTL_SECONDS, VALUE];
        const sets = keys.map((key) => `set ${key} 0 ${ttl} ${value.length}\r\n${value}\r\n`);
        const replies = await exchange(port, sets.join(''));
        if (replies !== 'STORED\r\n'.repeat(keys.length)) throw new Error('a value was refused');
      },
      async run(work) {
        const order = JSON.stringify({ port, seconds: plan.seconds, work });
        return JSON.parse(await generate(scriptCommand(CLIENT, order), plan)) as Run;
      },
      countDone: ({ operation }) =>
        operation === 'take' ? Promise.resolve(0) : statistic(STATISTICS[operation]),
      countKeys: () => statistic('curr_items'),
      stop: () => server.stop(),
    };
  },
};

async function exchange(port: number, commands: string): Promise<string> {
  const socket = connect(port, '127.0.0.1').setEncoding('latin1');
  socket.write(`${commands}quit\r\n`);
  return (await socket.toArray()).join('');
}
