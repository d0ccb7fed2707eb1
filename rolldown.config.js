import { isAbsolute } from 'node:path';
import { defineConfig } from 'rolldown';

const external = (id) => !id.startsWith('.') && !isAbsolute(id) && !id.startsWith('dist/');

// V8 reloads an imported binding on every use, and folds a constant of the same module. With the
// worker's own modules in one file, a write to the store costs about a fifth less.
const ENTRIES = [
  ['runtime', 'worker'],
  ['runtime', 'committer-thread'],
  ['runtime', 'load-thread'],
  ['cli', 'dispatch'],
];
const bundles = ENTRIES.map(([folder, entry]) => ({
  input: `dist/${folder}/${entry}.js`,
  // So that a thread loads only the libraries that it uses.
  treeshake: { moduleSideEffects: 'no-external' },
  platform: 'node',
  external,
  logLevel: 'warn',
  optimization: { inlineConst: { mode: 'all', pass: 3 } },
  output: {
    dir: `dist/${folder}`,
    entryFileNames: '[name].bundle.js',
    chunkFileNames: `${entry}.[name].bundle.js`,
    // The Redis engine loads on demand and shares the key spaces, which would split the worker's
    // code in two. Only the entry stays apart, since that engine loads while the entry awaits it.
    ...(entry === 'worker' && {
      codeSplitting: {
        groups: [{ name: 'core', tags: ['$initial'], test: (id) => !id.endsWith('worker.js') }],
      },
    }),
  },
}));

const ADAPTERS = ['express-rate-limit', 'fastify-rate-limit', 'keyv'].map((it) => `adapters/${it}`);

/**
 * The entry points as CommonJS, for Jest, beside the declarations that tsc has put there. Under Node
 * `import` leads to this client too, and every mode of TypeScript to these declarations, so that a
 * program has one of each class.
 */
const commonJs = {
  input: Object.fromEntries(
    ['index', 'client-node/index', ...ADAPTERS].map((name) => [name, `dist/${name}.js`]),
  ),
  platform: 'node',
  external,
  logLevel: 'warn',
  output: {
    dir: 'dist',
    format: 'cjs',
    entryFileNames: 'commonjs/[name].js',
    chunkFileNames: 'commonjs/[name].shared.js',
  },
  plugins: [
    {
      name: 'commonjs-entry-points',
      // Inside a bundle that esbuild makes as an ES module, `require` throws.
      renderChunk: (code) =>
        code.replace(/\brequire\(("node:[\w/]+")\)/g, '(process.getBuiltinModule?.($1) ?? $&)'),
      generateBundle(_, chunks) {
        const emit = (fileName, line) =>
          this.emitFile({ type: 'asset', fileName, source: `${line}\n` });
        emit('commonjs/package.json', '{ "type": "commonjs" }');
        const client = 'commonjs/client-node/index.js';
        emit(
          'client-node/import.js',
          `export { ${chunks[client].exports.join(', ')} } from '../${client}';`,
        );
        for (const name of ['index', 'client/index', ...ADAPTERS]) {
          emit(
            `${name}.d.ts`,
            `export * from '${name.includes('/') ? '..' : '.'}/commonjs/${name}.js';`,
          );
        }
      },
    },
  ],
};

export default defineConfig([...bundles, commonJs]);
