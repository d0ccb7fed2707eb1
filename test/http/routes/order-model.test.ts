import { expect, test } from 'vitest';
import { seeded } from '../../support/seeded.js';
import { groupsOf, randomKey, randomPattern } from '../../support/selection-model.js';
import { randomSelection, select } from '../../support/selection-model.js';
import { HAS_SNAPSHOTS, startApp } from '../support.js';

const ROUNDS = process.env.TALLYCACHE_SOAK ? 1500 : 16;
const WRITES = {
  counters: (key, value) => ({ op: 'counter.set', key, value }),
  cache: (key) => ({ op: 'cache.put', key, value: 'v' }),
  limits: (key) => ({ op: 'limit.take', key, limit: 1e6, per: '1h', window: 'fixed' }),
};
const INDEX_STATES = HAS_SNAPSHOTS ? ['absent', 'ready', 'given up in mid-walk'] : ['absent'];

test.for(INDEX_STATES)('queries agree with a sorted model, with the index %s', (indexState) =>
  seeded(async (random) => {
    const { send, store, engine, host, clock } = await startApp();
    host.housekeeper?.stop();
    const model = { counters: new Map(), cache: new Map(), limits: new Map() };
    const seen = { inOrder: 0, givenUp: 0, cursors: 0 };

    // Short pages, so that a few keys make a long walk.
    store.list = async (request) => {
      const isGivenUp = indexState === 'given up in mid-walk' && request.cursor && random.oneIn(4);
      if (isGivenUp) engine.state.byName[request.space].index.turnOff();
      const limit = Math.min(request.limit, (HAS_SNAPSHOTS ? 1 : 60) + random.below(30));
      const page = await engine.list({ ...request, limit });
      seen.inOrder += Number(page.isInOrder === true);
      seen.givenUp += Number(Boolean(isGivenUp));
      return page;
    };

    async function ask(line, query) {
      if (indexState !== 'absent') {
        // The first slice frees an index that was given up, which then rests for a second.
        host.housekeeper.runSlice(Infinity);
        clock.nowMs += 1000;
        host.housekeeper.runSlice(Infinity);
      }
      const reply = await send(`${line}?${new URLSearchParams(query)}`);
      expect(reply.status, reply.text).toBe(200);
      return reply.json;
    }

    async function expectPages(line, query, field, expected, arrange = (all) => all) {
      const limit = Math.max(
        1 + random.below(4),
        Math.ceil(expected.length / (1 + random.below(5))),
      );
      const all = [];
      for (let cursor; cursor !== null; seen.cursors += Number(cursor !== null)) {
        const page = await ask(line, { ...query, limit, ...(cursor && { cursor }) });
        all.push(...page[field]);
        ({ cursor } = page);
        if (cursor !== null) expect(page[field]).toHaveLength(limit);
        if (cursor !== null) expect(all.length).toBeLessThan(expected.length);
      }
      const given = arrange(field === 'items' ? all.map(({ key }) => key) : all);
      const description = `${line}?${new URLSearchParams(query)}`;
      expect(JSON.stringify(given), description).toBe(JSON.stringify(expected));
    }

    async function write(space, count) {
      const entries = Array.from({ length: count }, () => [randomKey(random), random.below(9) - 2]);
      await send('POST /v1/batch', { ops: entries.map((entry) => WRITES[space](...entry)) });
      for (const [key, value] of entries) model[space].set(key, value);
    }

    for (let round = 0; round < ROUNDS; round++) {
      const space = random.pick(Object.keys(model));
      for (const name of [space, 'counters'])
        await write(name, Math.max(1, 200 - model[name].size));
      const { counters } = model;

      const selection = randomSelection(random);
      const keys = select(model[space].keys(), selection);
      const isOrderImplied = 'from' in selection || 'to' in selection;
      const ordered = isOrderImplied ? selection : { ...selection, order: 'key' };
      await expectPages(`GET /v1/${space}`, ordered, 'items', keys);
      await expectPages(`GET /v1/${space}`, selection, 'items', keys, (all) => select(all, {}));

      const top = 1 + random.below(8);
      const ranked = select(counters.keys(), selection).sort(
        (a, b) => counters.get(b) - counters.get(a),
      );
      expect(await ask('GET /v1/counters', { ...selection, top })).toMatchObject({
        items: ranked.slice(0, top).map((key) => ({ key })),
        count: ranked.length,
        sum: ranked.reduce((sum, key) => sum + counters.get(key), 0),
      });

      for (const range of [{}, selection]) {
        const query = { ...range, match: randomPattern(random) };
        delete query.prefix;
        const groups = groupsOf(counters, query);
        await expectPages('GET /v1/sums', query, 'groups', groups);
        expect(JSON.stringify((await ask('GET /v1/sums', { ...query, top })).groups)).toBe(
          JSON.stringify(groups.sort((a, b) => b.sum - a.sum).slice(0, top)),
        );
      }

      if (Object.keys(selection).length > 0 && selection.match?.literals.join('') !== '') {
        expect(await ask(`DELETE /v1/${space}`, selection)).toEqual({ deleted: keys.length });
        for (const key of keys) model[space].delete(key);
      }
    }
    expect(seen.cursors).toBeGreaterThan(0);
    expect(seen.inOrder > 0).toBe(indexState !== 'absent');
    expect(seen.givenUp > 0).toBe(indexState === 'given up in mid-walk');
  })(),
);
