import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { resolveServeOptions } from '../../src/config/serve-options.js';
import { UsageError } from '../../src/config/usage-error.js';

const MB = 2 ** 20;
const folder = mkdtempSync(join(tmpdir(), 'tallycache-config-'));
afterAll(() => rmSync(folder, { recursive: true }));

function resolve(args: string[], env = {}, machine = { cpus: 4, memoryLimitBytes: Infinity }) {
  return resolveServeOptions(args, env, machine);
}

function configFlag(content: string | Buffer) {
  const path = join(folder, 'config.yaml');
  writeFileSync(path, content);
  return ['--config', path];
}

function refusal(args: string[], env = {}) {
  try {
    resolve(args, env);
  } catch (error) {
    expect(error).toBeInstanceOf(UsageError);
    expect((error as Error).message).not.toContain('\n');
    return (error as Error).message;
  }
  throw new Error('the settings were accepted');
}

test('defaults', () => {
  expect(resolve([])).toEqual({
    credentials: { tokens: [] },
    host: '127.0.0.1',
    port: 7070,
    workers: 4,
    memoryBytes: 256 * MB,
    maxValueBytes: 8 * MB,
    maxConnections: 10_000,
    bodyMemoryBytes: 128 * MB,
    idempotencyTtlMs: 120_000,
    publication: { intervalMs: 10_000, maxSeries: 10_000, rules: [], sinks: [] },
    logLevel: 'info',
    shutdownTimeoutMs: 5000,
  });
});

test.each([
  [2, 256 * MB, 2, 107_374_182],
  [2, 256e6, 2, 102_400_000],
  [0.5, 4096 * MB, 1, 256 * MB],
  [64, 512 * MB, 4, 214_748_364],
  [512, Infinity, 128, 256 * MB],
])('defaults follow %d CPUs and a limit of %d bytes', (cpus, limit, workers, memoryBytes) => {
  const machine = { cpus, memoryLimitBytes: limit };
  expect(resolve([], {}, machine)).toMatchObject({ workers, memoryBytes });
});

test('the life of idempotency keys is bounded, and fault injection is a switch', () => {
  expect(resolve(['--idempotency-ttl', '168h', '--fault-injection'])).toMatchObject({
    idempotencyTtlMs: 604_800_000,
    faultInjection: true,
  });
  for (const ttl of ['0', '169h'])
    expect(refusal(['--idempotency-ttl', ttl])).toMatch('up to 168h');
});

test('a relative data folder is beside the file that names it, or else in the working folder', () => {
  const file = configFlag('dataDir: state\nsaveInterval: 5s\n');
  expect(resolve(file).persistence).toEqual({
    dataDir: join(folder, 'state'),
    saveIntervalMs: 5000,
    saveOnStop: true,
    durability: 'sync',
  });
  expect(resolve([...file, '--data-dir=d']).persistence?.dataDir).toBe(join(process.cwd(), 'd'));
  expect(resolve(['--data-dir=/d']).persistence).toMatchObject({
    dataDir: '/d',
    saveIntervalMs: 60_000,
  });
  expect(refusal(['--save-interval=1s'])).toMatch('--save-interval needs --data-dir');
});

test('durability is one of three modes, and needs a data folder', () => {
  for (const mode of ['sync', 'async', 'periodic']) {
    expect(resolve(['--data-dir=/d', '--durability', mode]).persistence?.durability).toBe(mode);
  }
  expect(refusal(['--data-dir=/d', '--durability=always'])).toMatch(/sync, async.* periodic/);
  expect(refusal(['--durability=sync'])).toMatch('--durability needs --data-dir');
});

test('a flag beats a variable, which beats the file', () => {
  const [, path] = configFlag('port: 1\nworkers: 1\nmaxValue: 1kb\n');
  const env = { TALLYCACHE_CONFIG: path, TALLYCACHE_PORT: '2', TALLYCACHE_WORKERS: '2' };
  expect(resolve(['--port=3'], env)).toMatchObject({ port: 3, workers: 2, maxValueBytes: 1024 });
});

test('variables that Kubernetes injects, unknown ones and empty ones are ignored', () => {
  const env = {
    TALLYCACHE_PORT: 'tcp://10.0.0.11:7070',
    TALLYCACHE_SERVICE_HOST: '10.0.0.11',
    TALLYCACHE_PORT_7070_TCP: 'tcp://10.0.0.11:7070',
    TALLYCACHE_MEMORY: '',
  };
  expect(resolve([], env)).toEqual(resolve([]));
});

test.each([
  [['--port', '65536'], '--port must be a whole number from 0 to 65535, not "65536"'],
  [['--port', '1\n2'], '--port must be'],
  [['--port', '-1'], '--port must be'],
  [['--port'], '--port needs a value'],
  [['--token', '--allow-anonymous'], '--token needs a value'],
  [['--workers', '0'], '--workers must be'],
  [['--workers', '1.5'], '--workers must be'],
  [['--memory', '256'], '--memory must be a size from 4mb to 8gb'],
  [['--max-value', '1tb'], '--max-value must be'],
  [['--log-level', 'loud'], '--log-level must be one of'],
  [['--shutdown-timeout', '0'], '--shutdown-timeout must be'],
  [['--host', 'localhost:80'], '--host must be'],
  [['--allow-anonymous=maybe'], '--allow-anonymous must be true or false'],
  [['--maxValue', '1'], 'unknown flag "--maxValue"; did you mean --max-value?'],
  [['--allow-anonymous', 'false'], 'argument 2 after serve belongs to no flag'],
  [['--config', join(folder, 'absent')], 'absent": no such file'],
  [['--config', folder], 'cannot read the config file'],
])('refuses %j', (args, message) => {
  expect(refusal(args)).toContain(message);
});

test('a bad variable is named', () => {
  expect(refusal([], { TALLYCACHE_MAX_VALUE: 'big' })).toContain('TALLYCACHE_MAX_VALUE must be');
});

describe('access', () => {
  test.each(['127.0.0.1', '127.8.9.1', 'LocalHost', '::1', '[::1]', '::ffff:127.0.0.1'])(
    '%s needs no token',
    (host) => expect(resolve(['--host', host]).credentials.tokens).toEqual([]),
  );

  test.each(['0.0.0.0', '::', '0', '192.0.2.1', '127.example.com'])('%s needs one', (host) => {
    expect(refusal(['--host', host])).toContain('--allow-anonymous');
    expect(refusal(['--host', host], { TALLYCACHE_ALLOW_ANONYMOUS: 'false' })).toContain('--token');
    expect(refusal(['--host', host], { TALLYCACHE_TOKEN: '' })).toContain('--token');
    expect(resolve(['--host', host, '--allow-anonymous']).host).toBe(host);
    expect(
      resolve(['--host', host], { TALLYCACHE_TOKEN: 'abc\n' }).credentials.tokens[0].secret,
    ).toBe('abc');
  });

  test('a read token needs a different write token', () => {
    expect(refusal(['--read-token', 'a'])).toContain('needs --token');
    expect(refusal(['--read-token', 'a', '--token', 'a'])).toContain('must differ');
  });

  test.each([[['--token', 'hunter2 x']], [['--tokn=hunter2']], [['--token', 'a', 'hunter2']]])(
    'the refusal of %j does not show the token',
    (args) => expect(refusal(args)).not.toContain('hunter2'),
  );

  test.each([
    'token: "hunter2',
    'token: *hunter2',
    'token: !hunter2',
    'token: [hunter2]',
    'token:hunter2',
    '{token:hunter2}',
    'token: hunter2\ntoken: hunter2',
  ])('the refusal of the file %j does not show the token', (content) => {
    expect(refusal(configFlag(content))).not.toContain('hunter2');
  });
});

describe('config files', () => {
  const yaml = '# café\nport: 8080\ntoken: 007\nreadToken:\nallowAnonymous: true\n';
  const json = '{\n\t"port": 8080,\n\t"token": "007",\n\t"readToken": null\n}';
  const savedAs = {
    'UTF-8': (text: string) => Buffer.from(text),
    'UTF-8 with a mark': (text: string) => Buffer.from(`\ufeff${text}`),
    CRLF: (text: string) => Buffer.from(text.replaceAll('\n', '\r\n')),
    CR: (text: string) => Buffer.from(text.replaceAll('\n', '\r')),
    'UTF-16LE': (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    'UTF-16BE': (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  };

  test.each(Object.entries(savedAs))('are read as %s', (_, save) => {
    for (const text of [yaml, json]) {
      const expected = {
        port: 8080,
        credentials: { tokens: [{ secret: '007', access: 'write' }] },
      };
      expect(resolve(configFlag(save(text)))).toMatchObject(expected);
    }
  });

  test.each(['', '# nothing yet\n', '---\n', '{}'])('%j sets nothing', (content) => {
    const readPolicies = expect.any(Function);
    expect(resolve(configFlag(content))).toEqual({ ...resolve([]), readPolicies });
  });

  test.each([
    ['port: 1\nmax-value: 1', 'line 2: unknown key "max-value"; did you mean maxValue?'],
    ['config: other.yaml', 'unknown key "config"'],
    ['__proto__: 1', 'unknown key "__proto__"'],
    ['\n\nworkers: many', 'line 3: workers must be'],
    ['port: [1]', 'port must be'],
    ['port: 1\nport: 2', 'line 2: not valid YAML or JSON (duplicate key)'],
    ['port: 1\n---\nport: 2', 'multiple docs'],
    ['- port', 'expected settings'],
    [Buffer.from('port: 1\n# café', 'latin1'), 'line 2 is not valid UTF-8'],
    ['#'.repeat(MB + 1), 'larger than 1mb'],
  ])('case %# is refused with its cause', (content, message) => {
    expect(refusal(configFlag(content))).toContain(message);
  });
});

describe('variables in the config file', () => {
  const tokenOf = (content, env) => resolve(configFlag(content), env).credentials.tokens[0].secret;

  test.each([
    ['token: ${TOKEN}', 'abc'],
    ['{"token": "x-${TOKEN}-${TOKEN}"}', 'x-abc-abc'],
    ['token: ${UNSET:-other}', 'other'],
    ['token: $${TOKEN}', '${TOKEN}'],
    ['token: $TOKEN${token}$$', '$TOKEN${token}$$'],
    ['token: ${ODD} # ${UNSET}', '*a:#"$&${TOKEN}'],
    ['tokens:\n  - name: a\n    access: read\n    token: ${TOKEN}', 'abc'],
  ])('%j gives %j', (content, token) => {
    expect(tokenOf(content, { TOKEN: 'abc', ODD: '*a:#"$&${TOKEN}' })).toBe(token);
  });

  test.each([
    ['port: 1\ntoken: ${TOKEN}', /line 2: token needs the variable TOKEN.*\$\$\{TOKEN\}/],
    ['token: ${EMPTY}', /EMPTY, which is unset or empty/],
    ['token: ${TOKEN:?needed}', /no other form/],
    ['{ token: ${TOKEN} }', /put quotes around/],
  ])('%j stops start-up', (content, message) => {
    expect(refusal(configFlag(content), { EMPTY: '' })).toMatch(message);
  });

  test.each(['port: ${S}', 'memory: 1${S}', 'tokenFile: ${S}', 'host: ${S}'])(
    '%j shows no secret',
    (content) => {
      for (const S of ['hunter2', 'hunter2"\n', 'hunter2'.repeat(35)]) {
        const message = refusal(configFlag(content), { S });
        expect(message).toContain('${S}');
        expect(message).not.toContain('hunter');
      }
    },
  );
});

test('~/ is the home folder in a path, and nowhere else', () => {
  const dataDir = join(homedir(), 'x');
  const options = resolve(configFlag('dataDir: ~/x\ntoken: ~/x\nsink: emf=~/x'));
  expect(options).toMatchObject({
    persistence: { dataDir },
    credentials: { tokens: [{ secret: '~/x' }] },
    publication: { sinks: [{ target: dataDir }] },
  });
  expect(resolve(['--data-dir=~/x']).persistence.dataDir).toBe(dataDir);
  expect(resolve(['--data-dir=~x']).persistence.dataDir).toBe(join(process.cwd(), '~x'));
});

test.each([
  ['TALLYCACHE_DATADIR', 'did you mean TALLYCACHE_DATA_DIR?'],
  ['tallycache_data_dir', 'did you mean TALLYCACHE_DATA_DIR?'],
  ['TALLY_CACHE_PORT', 'did you mean TALLYCACHE_PORT?'],
  ['TALLYCACHE_TOKNE', 'did you mean TALLYCACHE_TOKEN?'],
  ['TALLYCACHE_NO_FAST_LANE', 'did you mean TALLYCACHE_FAST_LANE?'],
  ['TALLYCACHE_COLOUR', 'see tallycache serve --help'],
])('%s gets a warning', (name, hint) => {
  expect(resolve([], { [name]: 'hunter2' }).warnings).toEqual([
    `the variable "${name}" is not a setting, and is ignored; ${hint}`,
  ]);
});

test('variables of Kubernetes, of the commands and of the config file get none', () => {
  const env = {
    TALLYCACHE_SERVICE_HOST: '10.0.0.1',
    TALLYCACHE_PORT_7070_TCP_ADDR: '10.0.0.1',
    TALLYCACHE_REDIS_PORT: 'tcp://10.0.0.2:6379',
    TALLYCACHE_URL: 'http://localhost',
    TALLYCACHE_SECRET: 'abc',
  };
  expect(resolve(configFlag('token: ${TALLYCACHE_SECRET}'), env).warnings).toBeUndefined();
});

test('JSON may have comments, and in YAML they are named', () => {
  const json = '// ours\n{\n  "port": 81, // "port": 82\n  /* a\n b */ "token": "a//b/*c*/",\n}';
  expect(resolve(configFlag(json))).toMatchObject({
    port: 81,
    credentials: { tokens: [{ secret: 'a//b/*c*/' }] },
  });
  expect(refusal(configFlag('{\n/* a\nb */\n"port": "x"}'))).toMatch(/line 4: port/);
  expect(refusal(configFlag('host: localhost\n// ours\nport: 81'))).toMatch(/line 2 has a comment/);
});
