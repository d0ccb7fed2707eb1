import { audit } from '../proof/audit.js';
import type { Client, Exchange } from '../proof/drive.js';
import { expectStatus, type Reply, type Request, unexpected } from '../proof/http.js';
import { judgeControl, type Outcome, type Scenario, type Stage } from '../proof/scenario.js';

interface Version {
  readonly count: number;
  readonly etag: string;
}

export const readModifyWrite: Scenario = {
  name: 'read-modify-write',
  summary: 'GET a cached number, then PUT it plus 1 with If-Match',
  requests: { full: 50_000, quick: 8_000, soak: 100_000 },

  async run(stage) {
    const outcome = await countInCache(stage, (etag) => ({ 'if-match': etag }));
    // Of the writers that hold the current ETag, one must win.
    if (outcome.acknowledged === 0) outcome.problems.push('every conditional write was refused');
    return outcome;
  },
};

export const naiveControl: Scenario = {
  name: 'naive-control',
  summary: 'GET, then PUT without If-Match; the check must find lost updates',
  requests: { full: 20_000, quick: 2_000 },
  isControl: true,
  run: async (stage) => judgeControl(await countInCache(stage, () => ({})), 'update'),
};

/** Has every connection raise one cached number by reading it and writing it back. */
async function countInCache(
  stage: Stage,
  writeHeaders: (etag: string) => Record<string, string>,
): Promise<Outcome> {
  const session = await stage.open();
  const key = session.newCacheKey();
  const path = `/v1/cache/${key}`;
  const read: Request = { method: 'GET', path };
  const replies: number[] = [];

  expectStatus(await session.send({ method: 'PUT', path, body: '0' }), 201);
  const first = versionOf(await session.send(read));

  function newClient(): Client {
    // Every client starts from the same read, so their first writes conflict whatever the timing.
    let held: Version | undefined = first;
    const write = ({ count, etag }: Version): Exchange => ({
      method: 'PUT',
      path,
      headers: writeHeaders(etag),
      body: String(count + 1),
      onReply(reply) {
        held = undefined;
        expectStatus(reply, 204, 412);
        if (reply.status === 204) replies.push(count + 1);
      },
    });
    return () => (held ? write(held) : { ...read, onReply: (reply) => (held = versionOf(reply)) });
  }

  const measurement = await session.drive({ requests: stage.requests, newClient });
  const last = versionOf(await session.send(read));
  return { measurement, ...audit([{ key, replies, totals: [last.count] }]) };
}

function versionOf(reply: Reply): Version {
  const etag = reply.header('etag');
  if (reply.status !== 200 || !etag || !/^\d{1,15}$/.test(reply.body)) {
    throw unexpected(reply, '200 with a number and an ETag');
  }
  return { count: Number(reply.body), etag };
}
