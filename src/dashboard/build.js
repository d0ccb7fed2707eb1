// Builds the pages into dist/pages. That folder is flat, since /assets/{file} takes a plain name.
import { copyFileSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

const source = fileURLToPath(new URL('./', import.meta.url));
const target = join(source, '../../dist/pages');
const swagger = fileURLToPath(new URL('./', import.meta.resolve('swagger-ui-dist/package.json')));

function copy(folder, path, newName = basename(path)) {
  copyFileSync(join(folder, path), join(target, newName));
}

await build({
  cwd: source,
  input: ['dashboard.ts', 'api-page/docs.ts'],
  output: { dir: target, chunkFileNames: '[name].js' },
});

for (const path of readdirSync(source, { recursive: true })) {
  if (/\.(html|css|svg)$/.test(path)) copy(source, path);
}

copy(swagger, 'swagger-ui-bundle.js');
copy(swagger, 'swagger-ui-bundle.js.LICENSE.txt');
copy(swagger, 'swagger-ui.css');
copy(swagger, 'LICENSE', 'swagger-ui.LICENSE.txt');
copy(swagger, 'NOTICE', 'swagger-ui.NOTICE.txt');
