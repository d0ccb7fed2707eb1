import { createPrivateKey, X509Certificate } from 'node:crypto';
import { resolve } from 'node:path';
import type { Endpoint, RedisOptions } from '../../store/redis/options.js';
import { readPem } from '../reading/pem-file.js';
import { type FolderOf, type Given, lastOf } from '../reading/sources.js';
import type { SettingKey, Settings } from '../settings.js';
import { UsageError } from '../usage-error.js';

const EMBEDDED_ONLY: Partial<Record<SettingKey, string>> = {
  memory: "set Redis's maxmemory instead",
  maxEntries: 'bound the cache with --store-default-ttl instead',
  dataDir: "use Redis's own persistence instead",
  durability: "use Redis's own persistence instead",
  saveInterval: "use Redis's own persistence instead",
  saveOnStop: "use Redis's own persistence instead",
};

/** Gives `undefined` for the embedded store. */
export function resolveStore(
  settings: Settings,
  given: Given[],
  folderOf: FolderOf,
): RedisOptions | undefined {
  const { store, storeDefaultTtl } = settings;
  for (const { key, origin } of given) {
    if (store === 'embedded' && /^store./.test(key)) {
      throw new UsageError(`${origin} needs --store with the URL of a Redis as well`);
    }
    if (store !== 'embedded' && EMBEDDED_ONLY[key]) {
      throw new UsageError(`${origin} is only for the embedded store; ${EMBEDDED_ONLY[key]}`);
    }
  }
  if (store === 'embedded') return undefined;

  const password = lastOf(given, 'storeSentinelPassword');
  if (password && !store.sentinel) {
    throw new UsageError(`${password.origin} needs Sentinels; write redis-sentinel:// in --store`);
  }
  return {
    ...store,
    sentinel: store.sentinel && { ...store.sentinel, password: settings.storeSentinelPassword },
    tls: resolveTls(store, settings, given, folderOf),
    waitSync: settings.storeWaitSync,
    cacheShare: settings.storeCacheShare,
    prefix: settings.storePrefix,
    timeoutMs: settings.storeTimeout,
    defaultTtlMs: storeDefaultTtl === 'none' ? undefined : storeDefaultTtl,
    waitReplicas: settings.storeWaitReplicas,
    allowEviction: settings.storeAllowEviction,
    idempotencyTtlMs: settings.idempotencyTtl,
  };
}

function resolveTls(
  { tls }: Endpoint,
  settings: Settings,
  given: Given[],
  folderOf: FolderOf,
): Endpoint['tls'] {
  const [ca, cert, key] = (['storeCa', 'storeCert', 'storeKey'] as const).map((name) => {
    const file = lastOf(given, name);
    if (!file) return undefined;
    const { origin } = file;
    if (!tls) {
      throw new UsageError(`${origin} needs TLS; write rediss:// or rediss-cluster:// in --store`);
    }
    const path = resolve(folderOf(file), settings[name] ?? '');
    return { origin, text: readPem(path, origin, name === 'storeKey') };
  });
  if (cert && !key) throw new UsageError(`${cert.origin} needs --store-key as well`);
  if (key && !cert) throw new UsageError(`${key.origin} needs --store-cert as well`);
  if (cert && key && !new X509Certificate(cert.text).checkPrivateKey(createPrivateKey(key.text))) {
    throw new UsageError(`${key.origin} is not the key of ${cert.origin}`);
  }
  return tls && { ca: ca?.text, cert: cert?.text, key: key?.text };
}
