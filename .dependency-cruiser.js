/** From the top down. A folder may import those after it, and none before it. */
const LAYERS = [
  'cli',
  'client-node',
  'config',
  'runtime',
  'metrics',
  'service',
  'spaces',
  'http',
  'publish',
  'persist',
  'store',
  'outgoing',
  'trie',
  'memory',
  'text',
  'adapters',
  'client',
];

/** The same inside the embedded store, below the files at its top. */
const EMBEDDED_LAYERS = ['log', 'walks', 'operations', 'eviction', 'state', 'records'];

const rule = (name, from, to) => ({ name, severity: 'error', from, to });

const downwardsOnly = (root, layers) =>
  layers.map((layer, index) =>
    rule(
      'imports-run-downwards',
      { path: `^${root}/${layer}/` },
      { path: `^${root}/`, pathNot: `^${root}/(${layers.slice(index).join('|')})/` },
    ),
  );

export default {
  forbidden: [
    rule('no-cycles', {}, { circular: true }),
    ...downwardsOnly('src', LAYERS),
    ...downwardsOnly('src/store/embedded', EMBEDDED_LAYERS),
    rule(
      'runs-without-the-server',
      { path: '^src/(client|dashboard)/' },
      { path: '^src/', pathNot: '^src/$1/' },
    ),
    rule('library-needs-no-cli', { path: '^src/index\\.ts$' }, { path: '^src/cli/' }),
  ],
  options: {
    includeOnly: '^(src|load)/',
    // An import of a type counts too.
    tsPreCompilationDeps: true,
  },
};
