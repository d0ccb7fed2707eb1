import { spawnSync } from 'node:child_process';
import { defineConfig } from 'vitest/config';

const hasRedis = spawnSync('redis-server', ['--version']).status === 0;

/**
 * Files that take several seconds each, mostly to start processes, threads or a browser. They are
 * named one by one, so that a new file is in the quick set until it is added here.
 */
const SLOW_FILES = [
  'test/adapters/fastify-comparison.test.ts',
  'test/adapters/keyv.test.ts',
  'test/cli/commands.test.ts',
  'test/cli/count-tables.test.ts',
  'test/cli/holds-and-plans.test.ts',
  'test/cli/key-commands.test.ts',
  'test/cli/main.test.ts',
  'test/client/engines.test.ts',
  'test/client/event-loop.test.ts',
  'test/client/holds.test.ts',
  'test/client/lost-replies.test.ts',
  'test/client/node.test.ts',
  'test/client/proxy.test.ts',
  'test/config/store-options.test.ts',
  'test/dashboard/dashboard.test.ts',
  'test/dashboard/docs.test.ts',
  'test/dashboard/key-view.test.ts',
  'test/dashboard/keys.test.ts',
  'test/dashboard/shell.test.ts',
  'test/deploy/gate.test.ts',
  'test/deploy/monitoring.test.ts',
  'test/deploy/platforms.test.ts',
  'test/deploy/proxy.test.ts',
  'test/deploy/replicas.test.ts',
  'test/deploy/tls.test.ts',
  'test/gateway.test.ts',
  'test/spaces/counters/http/bulk/table.test.ts',
  'test/http/lane/differential.test.ts',
  'test/http/lane/setting.test.ts',
  'test/http/overload/bodies.test.ts',
  'test/http/overload/slow-readers.test.ts',
  'test/http/routes/debug.test.ts',
  'test/http/routes/order-model.test.ts',
  'test/http/routes/order.test.ts',
  'test/index.test.ts',
  'test/runtime/full-heap.test.ts',
  'test/load/bank.test.ts',
  'test/load/limits.test.ts',
  'test/load/main.test.ts',
  'test/load/publication.test.ts',
  'test/load/redis.test.ts',
  'test/load/runner.test.ts',
  'test/load/scenarios.test.ts',
  'test/load/stampede.test.ts',
  'test/manual.test.ts',
  'test/spaces/cache/memo/sources/origin.test.ts',
  'test/spaces/cache/memo/threads.test.ts',
  'test/outgoing/proxy.test.ts',
  'test/persist/data-folder.test.ts',
  'test/persist/simulation/faults.test.ts',
  'test/persist/simulation/simulation.test.ts',
  'test/persist/simulation/volume.test.ts',
  'test/proof/faults.test.ts',
  'test/proof/http.test.ts',
  'test/proof/kills.test.ts',
  'test/proof/mishaps.test.ts',
  'test/proof/ordered-index.test.ts',
  'test/proof/pressure.test.ts',
  'test/proof/schedules.test.ts',
  'test/proof/threads.test.ts',
  'test/publish/crossings.test.ts',
  'test/publish/prometheus.test.ts',
  'test/publish/shared-channel.test.ts',
  'test/readme.test.ts',
  'test/recipes.test.ts',
  'test/runtime/counter-holds.test.ts',
  'test/runtime/credentials.test.ts',
  'test/runtime/durability/clock.test.ts',
  'test/runtime/durability/crossings.test.ts',
  'test/runtime/durability/disk-faults.test.ts',
  'test/runtime/durability/folder.test.ts',
  'test/runtime/durability/full-heap.test.ts',
  'test/runtime/durability/kills.test.ts',
  'test/runtime/durability/limits.test.ts',
  'test/runtime/durability/restarts.test.ts',
  'test/runtime/durability/slow-disk.test.ts',
  'test/runtime/durability/volume.test.ts',
  'test/runtime/fault-injection.test.ts',
  'test/runtime/log/output.test.ts',
  'test/runtime/overload.test.ts',
  'test/runtime/port/acceptor.test.ts',
  'test/runtime/policy-reload.test.ts',
  'test/runtime/portable.test.ts',
  'test/runtime/publication.test.ts',
  'test/runtime/redis-health.test.ts',
  'test/runtime/redis.test.ts',
  'test/runtime/restart.test.ts',
  'test/runtime/sessions.test.ts',
  'test/runtime/shutdown.test.ts',
  'test/runtime/supervisor.test.ts',
  'test/runtime/test-clock.test.ts',
  'test/store/embedded/eviction/policy.test.ts',
  'test/store/embedded/eviction/threads.test.ts',
  'test/store/embedded/memory.test.ts',
  'test/store/embedded/races.test.ts',
  'test/store/redis/checks.test.ts',
  'test/store/redis/cluster.test.ts',
  'test/store/redis/evictor.test.ts',
  'test/store/redis/faults.test.ts',
  'test/store/redis/limit-extras.test.ts',
  'test/store/redis/sentinels.test.ts',
  'test/store/redis/tls.test.ts',
  'test/store/redis/wait-sync.test.ts',
];
const HTTP_FILES = ['test/http/**/*.test.ts', 'test/spaces/*/http/**/*.test.ts'];
const UPGRADE_FILES = ['test/upgrade/**/*.test.ts'];

/**
 * `--mode` picks one of three sets, which share no test and together hold all: `quick` for
 * `npm test`, `full` for `npm run test:full`, and `upgrade` for scripts/check-upgrade. Without it,
 * vitest runs any file that it is given, or all of them.
 */
const FILES_BY_SET = {
  test: { include: ['test/**/*.test.ts'] },
  quick: { include: ['test/**/*.test.ts'], exclude: [...SLOW_FILES, ...UPGRADE_FILES] },
  full: { include: SLOW_FILES },
  upgrade: { include: UPGRADE_FILES },
};

/** A project that runs files again on another setup is in one set as a whole. `test` is no `--mode`. */
const inSet = (mode, set, project) => (mode === set || mode === 'test' ? [project] : []);

function filesOf(mode) {
  if (!FILES_BY_SET[mode]) throw new Error('--mode must be quick, full or upgrade');
  return FILES_BY_SET[mode];
}

const routes = (...names) => names.map((name) => `test/http/routes/${name}.test.ts`);

/** Without redis-server these are left out, and the tests in test/store/redis say so. */
const onRedis = (name, include) => ({
  extends: true,
  test: {
    name,
    include: hasRedis ? include : [],
    globalSetup: 'test/support/redis-setup.ts',
    provide: { fastLane: true },
  },
});

export default defineConfig(({ mode }) => ({
  test: {
    projects: [
      {
        extends: true,
        test: { name: 'default', ...filesOf(mode), provide: { fastLane: true } },
      },
      ...inSet(mode, 'full', {
        extends: true,
        test: {
          name: 'no-fast-lane',
          include: [...HTTP_FILES, 'test/spaces/cache/memo/loader.test.ts'],
          // These choose for themselves.
          exclude: ['test/http/lane/**'],
          provide: { fastLane: false },
        },
      }),
      ...inSet(mode, 'full', {
        extends: true,
        test: {
          name: 'portable',
          include: [
            ...HTTP_FILES,
            ...['credentials', 'overload', 'shutdown'].map(
              (name) => `test/runtime/${name}.test.ts`,
            ),
          ],
          provide: { fastLane: true },
          env: { TEST_PORTABLE: '1' },
        },
      }),
      ...inSet(
        mode,
        'full',
        onRedis('redis', [
          ...routes('atomic', 'idempotency', 'sessions', 'order', 'order-model'),
          'test/spaces/*/http/routes.test.ts',
          'test/spaces/limits/http/holds.test.ts',
          'test/spaces/limits/http/usage.test.ts',
          'test/spaces/counters/http/holds.test.ts',
        ]),
      ),
      ...inSet(
        mode,
        'full',
        onRedis('redis-cluster', [
          ...routes('batch', 'listing', 'clear', 'export', 'import', 'sessions'),
          'test/http/scope.test.ts',
          'test/spaces/counters/http/bulk/route*.test.ts',
          'test/spaces/cache/http/leases.test.ts',
          'test/spaces/limits/http/gate.test.ts',
          'test/spaces/limits/http/holds.test.ts',
          'test/spaces/cache/memo/loader.test.ts',
        ]),
      ),
    ],
    // Time-outs only catch a hang; no test asserts on speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
  },
}));
