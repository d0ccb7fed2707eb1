import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { jsonOf, send } from '../proof/http.js';
import { killWithParent } from './server.js';
import { freePorts } from './ports.js';
import { until } from './until.js';

export interface Series {
  readonly labels: Record<string, string>;
  /** Oldest first. An instant query gives one. */
  readonly values: number[];
}

type Sample = [seconds: number, value: string];

interface QueryData {
  result: ({ metric: Series['labels'] } & ({ value: Sample } | { values: Sample[] }))[];
}

export function hasPrometheus(): boolean {
  return spawnSync('prometheus', ['--version']).status === 0;
}

/** A real Prometheus server on a free loopback port. */
export class Prometheus {
  readonly #url: string;
  readonly #child: ChildProcess;
  readonly #folder: string;

  private constructor(url: string, child: ChildProcess, folder: string) {
    this.#url = url;
    this.#child = child;
    this.#folder = folder;
  }

  /** Targets are `HOST:PORT`. Prometheus takes about five seconds more to begin scraping. */
  static async start(
    targetsByJob: Record<string, string[]>,
    interval: string,
  ): Promise<Prometheus> {
    const folder = await mkdtemp(join(tmpdir(), 'tallycache-prometheus-'));
    const jobs = Object.entries(targetsByJob).map(([name, targets]) => ({
      job_name: name,
      scrape_interval: interval,
      static_configs: [{ targets }],
    }));
    await writeFile(join(folder, 'config.yml'), JSON.stringify({ scrape_configs: jobs }));
    const address = `127.0.0.1:${(await freePorts(1))[0]}`;
    const flags = [
      '--config.file=config.yml',
      '--storage.tsdb.path=data',
      `--web.listen-address=${address}`,
    ];
    const child = spawn('prometheus', flags, { cwd: folder, stdio: 'ignore' });
    const server = new Prometheus(`http://${address}`, child, folder);
    try {
      await once(child, 'spawn');
      killWithParent(child);
      await until('Prometheus to start', () => server.query('up').then(Boolean, () => false));
    } catch (cause) {
      await server.stop();
      throw new Error('could not start prometheus, which must be on the PATH', { cause });
    }
    return server;
  }

  async query(query: string): Promise<Series[]> {
    const path = `/api/v1/query?query=${encodeURIComponent(query)}`;
    const { data } = jsonOf(await send({ urls: [this.#url] }, { method: 'GET', path }));
    return (data as QueryData).result.map((series) => ({
      labels: series.metric,
      values: ('values' in series ? series.values : [series.value]).map(([, text]) => Number(text)),
    }));
  }

  async stop(): Promise<void> {
    if (this.#child.pid !== undefined && this.#child.kill('SIGKILL'))
      await once(this.#child, 'exit');
    await rm(this.#folder, { recursive: true });
  }
}
