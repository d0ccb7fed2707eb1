// A build step: puts what the compiler does not emit next to the pages' scripts.
import { copyFileSync, readdirSync } from 'node:fs';

const source = new URL('./', import.meta.url);
const target = new URL('../../dist/pages/', import.meta.url);
const swagger = new URL('./', import.meta.resolve('swagger-ui-dist/package.json'));

function copy(folder, name, newName = name) {
  copyFileSync(new URL(name, folder), new URL(newName, target));
}

for (const name of readdirSync(source)) if (/\.(html|css|svg)$/.test(name)) copy(source, name);

copy(swagger, 'swagger-ui-bundle.js');
copy(swagger, 'swagger-ui-bundle.js.LICENSE.txt');
copy(swagger, 'swagger-ui.css');
copy(swagger, 'LICENSE', 'swagger-ui.LICENSE.txt');
copy(swagger, 'NOTICE', 'swagger-ui.NOTICE.txt');
