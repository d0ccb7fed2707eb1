import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { resolveServeOptions } from '../../src/config/serve-options.js';
import { UsageError } from '../../src/config/usage-error.js';
import { writeFiles } from '../spaces/cache/memo/support.js';

const loadersOf = (args, env = {}) =>
  resolveServeOptions(args, env, { cpus: 1, memoryLimitBytes: Infinity }).loaders;
const file = (text) => ['--config', writeFiles({ 'config.yaml': text })];

function expectRefusal(args, message) {
  expect(() => loadersOf(args)).toThrow(UsageError);
  expect(() => loadersOf(args)).toThrow(message);
  expect(() => loadersOf(args)).not.toThrow(/secret|\n/);
}

test('gathers loaders from the file, the variable and the flags', () => {
  const config = file(
    'loaders:\n  a: {url: "http://file/{key}", ttl: none}\n  m: {module: x/m.js}',
  );
  const env = {
    TALLYCACHE_LOADER: 'b=http://env/{key}?x=1,2,c=http://env/{key} d=http://env/{key}',
  };
  const flags = ['--loader', 'a=http://flag/{key}', '--loader=d=http://flag/{key}'];
  expect(loadersOf([...config, ...flags], env)).toMatchObject([
    { name: 'a', source: { url: 'http://flag/{key}' }, ttlMs: undefined },
    { name: 'm', source: { path: join(dirname(config[1]), 'x/m.js') }, ttlMs: 60_000 },
    { name: 'b', source: { url: 'http://env/{key}?x=1,2' } },
    { name: 'c', source: { url: 'http://env/{key}' } },
    { name: 'd', source: { url: 'http://flag/{key}' } },
  ]);
  expect(loadersOf(file('loader:\n  - a=http://file/{key}'))).toMatchObject([{ name: 'a' }]);
});

test.each([
  ['http://h/{key}?t=secret', 'must be NAME=URL'],
  ['a/b=http://h/{key}', 'a name is'],
  ['a=http://h/secret', 'must hold {key}'],
  ['a=http://{key}.h/x', 'not in its host'],
  ['a=http://h{key}', 'not in its host'],
  ['a=http://h:{key}/', 'must be like'],
  ['a=ftp://h/{key}', 'must be like'],
  ['a=http://u:secret@h/{key}', 'user or password'],
  ['a=http://h/#{key}', 'must not hold a #'],
  ['a=http://h/%2{key}', 'unfinished'],
])('refuses --loader %s', (value, message) => expectRefusal(['--loader', value], message));

test.each([
  ['{ttl: 5s}', 'either a url or a module'],
  ['{module: m.js, url: "http://h/{key}"}', 'either a url or a module'],
  ['{module: m.js, ttl: 0}', 'line 1: loaders "a": ttl must be'],
  ['{module: m.js, stail: 1}', 'unknown key "stail"'],
  ['{module: m.js, headers: {a: secret}}', 'go with a url'],
  ['{url: "http://h/{key}", headers: {a: "secret\\nb: c"}}', 'headers must be'],
  ['{url: "http://h/{key}", headers: secret}', 'headers must be'],
])('refuses the loader %s', (text, message) =>
  expectRefusal(file(`loaders: {a: ${text}}`), message),
);
