import { expect, test } from 'vitest';
import { Rules } from '../../src/publish/rules.js';

const rules = new Rules([
  { match: 'api:{tenant}:{route}', name: 'api_requests_total' },
  { match: 'job:{kind}:{id}', name: 'jobs_{kind}', labels: { queue: 'q-{id}' } },
  { match: '\\{{user}\\}:in', name: 'traffic', labels: { way: 'in' } },
  { match: '\\{{user}\\}:out', name: 'traffic', labels: { way: 'out' } },
]);

test.each([
  ['api:acme:a:b', 'api_requests', { route: 'a:b', tenant: 'acme' }],
  ['job:mail:$&', 'jobs_mail', { queue: 'q-$&' }],
  ['{u}:out', 'traffic', { user: 'u', way: 'out' }],
  ['api:acme:', 'tallycache_counter', { key: 'api:acme:' }],
  ['job:a.b:1', 'tallycache_counter', { key: 'job:a.b:1' }],
])('maps %s', (key, name, labels) => {
  expect(rules.seriesOf(key)).toEqual({ name, labels: Object.entries(labels) });
});

test('no two keys have the same series', () => {
  const grow = (keys) => keys.flatMap((key) => [':', 'a', '_', '}'].map((end) => key + end));
  let keys = ['api:', 'job:', '{'];
  const all = [];
  for (let length = 0; length < 5; length++) all.push(...(keys = grow(keys)));
  expect(new Set(all.map((key) => JSON.stringify(rules.seriesOf(key)))).size).toBe(all.length);
});

test.each([
  [
    [
      { match: 'a:{x}', name: 'm' },
      { match: 'b:{x}', name: 'm_total' },
    ],
    /rule 2: collides with rule 1/,
  ],
  [
    [
      { match: 'a:{x}', name: 'm_{x}' },
      { match: 'b', name: 'm_b' },
    ],
    /collides with rule 1/,
  ],
  [
    [
      { match: 'a:{x}', name: 'm' },
      { match: 'a:{y}', name: 'n' },
    ],
    /never reached/,
  ],
  [[{ match: '*', drop: true }, { match: 'a:{y}' }], /never reached/],
  [[{ match: 'a:*', name: 'm' }], /would merge keys/],
  [[{ match: '{a}{b}', name: 'm' }], /between two placeholders/],
  [[{ match: '{a}:{b}', name: 'm', labels: { c: '{a}{b}' } }], /at most one/],
  [[{ match: '{a}', name: 'm', labels: { a: 'fixed' } }], /collides with the placeholder/],
  [[{ match: '{a}', name: 'm', labels: { b: '{c}' } }], /no placeholder "c"/],
  [[{ match: '{overflow}', name: 'm' }], /reserved/],
  [[{ match: '{m}', name: 'm' }], /name of the metric/],
  [[{ match: 'a', name: 'tallycache_keys' }], /service's own/],
  [[{ match: 'a', name: 'a.b' }], /name must be/],
  [[{ match: 'a{' }], /stray/],
])('refuses %j', (configs, message) => {
  expect(() => new Rules(configs)).toThrow(message);
});
