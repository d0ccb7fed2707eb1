import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { startMock } from '../client/support.js';
import { startApp } from '../http/support.js';
import { startShipped } from './proxies.js';
import { bearer, deployPath } from './support.js';

const TOKEN = 'replace-with-the-token';

const PROXIES = [
  { name: 'nginx', file: 'nginx/gate.conf', denyStatus: 403 },
  { name: 'Caddy', file: 'caddy/gate.Caddyfile' },
];

const FILES = deployPath('nginx');
const filler = (length) => 'x'.repeat(length);

/** A name, a path, and what takes the place of the line that names the application (`$&`). */
const REDIRECTS = {
  nginx: [
    ['try_files', '/absent', `root ${FILES}; try_files $uri /gate.conf;`],
    ['index', '/', `root ${FILES}; index gate.conf;`],
    [
      'try_files and then index',
      '/absent',
      `root ${FILES}; index gate.conf; try_files $uri $uri/ /;`,
    ],
    ['error_page', '/absent', `root ${FILES}; error_page 404 = /gate.conf;`],
    ['X-Accel-Redirect', '/download', '$&'],
  ],
  Caddy: [
    ['try_files', '/absent', `root * ${FILES}\ntry_files {path} /gate.conf\nfile_server`],
    ['index', '/', `root * ${FILES}\nfile_server {\nindex gate.conf\n}`],
  ],
};

describe.each(PROXIES)('$file in $name', ({ name, file, denyStatus }) => {
  async function open(policy = {}, token = TOKEN, edit?) {
    const site = { rules: [{ limit: 2, per: '1m' }], denyStatus, ...policy };
    const service = await startApp({ policies: { site }, settings: { token } });
    const seen = [];
    const application = await startMock(async (req, res) => {
      seen.push({ method: req.method, url: req.url, headers: req.headers, body: await text(req) });
      if (req.url === '/download') res.setHeader('x-accel-redirect', '/file');
      res.writeHead(req.url === '/forbidden' ? 403 : 200).end('from the application');
    });
    const ports = { 7070: service.port, 3000: new URL(application).port };
    const proxy = await startShipped(file, ports, { TALLYCACHE_TOKEN: TOKEN }, edit);
    async function call(path = '/', init = {}) {
      const response = await fetch(proxy.url + path, init);
      const headers = Object.fromEntries(response.headers);
      return { status: response.status, headers, text: await response.text() };
    }
    return { call, seen, service, url: proxy.url };
  }

  test('the caller gets the headers, and past the limit a 429', async () => {
    const { call, seen } = await open();
    const headers = {
      authorization: 'Bearer mine',
      origin: 'https://a.example',
      'idempotency-key': 'k',
    };
    const allowed = await call('/orders?cost=-9', { method: 'POST', body: 'an order', headers });
    expect(allowed).toMatchObject({ status: 200, text: 'from the application' });
    expect(allowed.headers).toMatchObject({
      ratelimit: '"default";r=1;t=30',
      'ratelimit-policy': '"default";q=2;w=60',
      'x-ratelimit-limit': '2',
      'x-ratelimit-remaining': '1',
    });
    expect(seen).toMatchObject([
      { method: 'POST', url: '/orders?cost=-9', body: 'an order', headers },
    ]);
    expect(seen[0].headers).not.toHaveProperty('tallycache-token');
    expect((await call('/forbidden')).status).toBe(403);

    // A caller's own claims change nothing.
    const refused = await call('/a.png', {
      headers: { 'x-forwarded-for': '203.0.113.9', 'tallycache-token': 'x' },
    });
    expect([refused.status, JSON.parse(refused.text).status, seen.length]).toEqual([429, 429, 2]);
    expect(refused.headers).toMatchObject({
      'content-type': 'application/problem+json',
      'retry-after': '30',
      ratelimit: '"default";r=0;t=30',
      'ratelimit-policy': '"default";q=2;w=60',
      'x-ratelimit-remaining': '0',
      'x-ratelimit-reset': expect.stringMatching(/^\d{10}$/),
    });
  });

  test('callers are told apart by a header', async () => {
    const { call } = await open({ key: 'header:x-api-key' });
    const statuses = [];
    for (const key of ['a', 'a', 'a', 'b'])
      statuses.push((await call('/', { headers: { 'x-api-key': key } })).status);
    expect(statuses).toEqual([200, 200, 429, 200]);
  });

  test.for(REDIRECTS[name])('a request is charged once with %s', async ([, path, directives]) => {
    const rules = [{ limit: 10, per: '1h' }];
    const { call } = await open({ rules }, TOKEN, (config) =>
      config.replace(/(proxy_pass http:\/\/|reverse_proxy )127.0.0.1:3000;?/, directives),
    );
    const replies = [];
    for (let i = 0; i < 11; i++) replies.push(await call(path));
    expect(
      replies.map(({ status, headers }) => [status, headers['x-ratelimit-remaining']]),
    ).toEqual([
      ...[9, 8, 7, 6, 5, 4, 3, 2, 1, 0].map((remaining) => [200, `${remaining}`]),
      [429, '0'],
    ]);
  });

  test.for([
    ['a few long ones', { cookie: filler(6000), referer: filler(6000), 'x-trace': filler(6000) }],
    [
      'many short ones',
      Object.fromEntries(Array.from({ length: 180 }, (_, i) => [`x-${i}`, filler(100)])),
    ],
    [
      "the gate's own",
      { 'x-forwarded-for': filler(6000), 'x-api-key': filler(6000), cookie: filler(6000) },
    ],
  ])('a request with 18 kB of headers is judged: %s', async ([, headers]) => {
    // The application has Node's bound on headers too, so the proxy answers in its place.
    const { call } = await open({}, TOKEN, (config) =>
      config
        .replace('proxy_pass http://127.0.0.1:3000;', `root ${FILES}; try_files /gate.conf =404;`)
        .replace('reverse_proxy 127.0.0.1:3000', 'respond 200'),
    );
    const statuses = [];
    for (const sent of [headers, {}, headers])
      statuses.push((await call('/', { headers: sent })).status);
    expect(statuses).toEqual([200, 200, 429]);
  });

  test('behind a load balancer, the caller is whom that names', async () => {
    const { call, service } = await open({ trustedHops: 1 });
    await call('/', { headers: { 'x-forwarded-for': `${filler(4000)}, 64:ff9b::198.51.100.3` } });
    const { json } = await service.send('GET /v1/limits', undefined, bearer(TOKEN));
    expect(json.items).toMatchObject([{ key: '198.51.100.3' }]);
  });

  test('an upload that waits for 100 Continue arrives', async () => {
    const { url, seen } = await open();
    const upload = request(url, { method: 'PUT', headers: { expect: '100-continue' } });
    upload.once('continue', () => upload.end('a file'));
    const [response] = await once(upload, 'response');
    expect([response.resume().statusCode, seen[0]?.body]).toEqual([200, 'a file']);
  });

  test('a wrong token lets nobody pass', async () => {
    const { call, seen } = await open({}, 'another');
    expect([(await call()).status, seen.length]).toEqual([401, 0]);
  });

  test(`without the service, ${name === 'nginx' ? 'callers pass' : 'callers get a 502'}`, async () => {
    const { call, service } = await open();
    await service.app.close();
    expect((await call()).status).toBe(name === 'nginx' ? 200 : 502);
  });
});
