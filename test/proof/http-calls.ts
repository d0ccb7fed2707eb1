/** Makes the calls of a program over HTTP, and turns the replies back into the store's results. */

const OUTCOME_BY_CODE = { not_found: 'absent' };

export async function performOverHttp(url, call) {
  const { method, path, query = {}, headers = {}, body } = requestOf(call);
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  if (call.idempotencyKey) headers['idempotency-key'] = call.idempotencyKey;
  const target = `${url}/v1/${path}?${new URLSearchParams(given)}`;
  const response = await fetch(target, { method, headers, body });
  const bytes = Buffer.from(await response.arrayBuffer());
  const isJson = response.headers.get('content-type')?.includes('json');
  const reply = { ...(isJson ? JSON.parse(bytes.toString()) : { bytes }), status: response.status };
  return resultOf(call, reply, response.headers.has('idempotent-replayed'));
}

const duration = (ms) => (ms === undefined ? undefined : `${ms}ms`);

function requestOf({ kind, operation, operations, snapshot, ttlMs }) {
  switch (kind) {
    case 'execute':
    case 'once':
      return singleRequestOf(operation);
    case 'readAt':
      return { ...singleRequestOf(operation), query: { snapshot } };
    case 'listAt':
      return { method: 'GET', path: 'counters', query: { snapshot } };
    case 'snapshot':
      return { method: 'POST', path: 'snapshots', query: { ttl: duration(ttlMs) } };
    case 'release':
      return { method: 'DELETE', path: `snapshots/${snapshot}` };
    case 'transact': {
      const batch = { atomic: true, ops: operations.map(batchOpOf) };
      const body = JSON.stringify(batch, (_, part) =>
        typeof part === 'bigint' ? `${part}` : part,
      );
      return { method: 'POST', path: 'batch', body };
    }
  }
}

const METHODS = {
  get: 'GET',
  increment: 'POST',
  set: 'PUT',
  put: 'PUT',
  touch: 'PATCH',
  delete: 'DELETE',
};

function singleRequestOf({ op, key, ttlMs, ifMatch, ifNoneMatch, ...fields }) {
  const [space, verb] = op.split('.');
  const method = METHODS[verb];
  if (space === 'counter') {
    return { method, path: `counters/${key}`, query: { ...fields, ttl: duration(ttlMs) } };
  }
  const ttl = duration(ttlMs) ?? (verb === 'touch' ? 'none' : undefined);
  const headers = {
    ...(ifMatch && { 'if-match': '*' }),
    ...(ifNoneMatch && { 'if-none-match': '*' }),
  };
  return { method, path: `cache/${key}`, query: { ttl }, headers, body: fields.value };
}

function batchOpOf({ ttlMs, ifNoneMatch, ...fields }) {
  const op = { ...fields, ttl: duration(ttlMs), ifAbsent: ifNoneMatch && true };
  if (op.op !== 'cache.put') return op;
  return { ...op, value: undefined, valueBase64: fields.value.toString('base64') };
}

function resultOf({ kind, operation, operations }, reply, replayed) {
  if (kind === 'once') return { result: operationResultOf(operation, reply), replayed };
  if (operation) return operationResultOf(operation, reply);
  if (reply.code === 'aborted') {
    const cause = operationResultOf(operations[reply.index], { ...reply, code: reply.cause });
    return { outcome: 'aborted', index: reply.index, cause };
  }
  if (reply.code) return { outcome: reply.code };
  if (kind === 'snapshot') return { outcome: 'snapshot', id: reply.id };
  if (kind === 'release') return { outcome: 'done' };
  if (kind === 'listAt') {
    const items = reply.items.map((item) => ({ ...item, value: BigInt(item.value) }));
    return { outcome: 'page', items };
  }
  const results = reply.results.map((each, index) => operationResultOf(operations[index], each));
  return { outcome: 'committed', results, replayed };
}

function operationResultOf({ op }, { status, code, value, valueBase64, bytes, ttlMs }) {
  const refusal = OUTCOME_BY_CODE[code] ?? code;
  if (op.startsWith('counter.')) {
    return {
      outcome: refusal ?? 'counter',
      value: value === undefined ? value : BigInt(value),
      ttlMs,
    };
  }
  if (refusal) return { outcome: refusal };
  if (op === 'cache.put') return { outcome: 'stored', created: status === 201 };
  if (op !== 'cache.get') return { outcome: 'done' };
  if (bytes) return { outcome: 'entry', value: bytes, hidesTtl: true };
  const content = value === undefined ? Buffer.from(valueBase64, 'base64') : Buffer.from(value);
  return { outcome: 'entry', value: content, ttlMs };
}
