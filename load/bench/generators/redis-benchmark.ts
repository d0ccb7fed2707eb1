import { kindOf, prefixOf, VALUE, type Plan, type Run, type Work } from '../work.js';
import { generate } from '../programs.js';

const COMMANDS = { increment: 'INCR', get: 'GET', put: 'SET' };
const FIRST_ROUND_TRIPS = 5000;

/** redis-benchmark takes a count, not a time, so each run is sized by the rate of the last. */
export function redisBenchmark(port: number, plan: Plan): (work: Work) => Promise<Run> {
  let tripsPerSecond = FIRST_ROUND_TRIPS;
  return async (work) => {
    if (work.operation === 'take') throw new Error('Redis has no command for a take');
    const size = work.bulk?.size ?? 1;
    const acknowledged = Math.ceil(tripsPerSecond * plan.seconds) * size;
    const flags = `-h 127.0.0.1 -p ${port} -c ${work.connections} -P ${size} -r ${work.keys} -n ${acknowledged} --csv`;
    const command = [COMMANDS[work.operation], `${prefixOf(kindOf(work))}__rand_int__`];
    if (work.operation === 'put') command.push(VALUE);
    // It exits with a failure at the first error reply.
    const output = await generate(['redis-benchmark', ...flags.split(' '), ...command], plan);
    const [names, figures] = output
      .trim()
      .split('\n')
      .slice(-2)
      .map((line) => JSON.parse(`[${line}]`) as string[]);
    const figure = (name: string): number => Number(figures[names.indexOf(name)]);
    tripsPerSecond = figure('rps') / size;
    return {
      acknowledged,
      abandoned: work.connections * size,
      errors: 0,
      seconds: acknowledged / figure('rps'),
      p50Ms: figure('p50_latency_ms'),
      p99Ms: figure('p99_latency_ms'),
    };
  };
}
