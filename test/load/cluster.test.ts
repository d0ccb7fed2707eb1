import { expect, test } from 'vitest';
import { Caller } from '../../load/proof/caller.js';
import { judgeFailover } from '../../load/scenarios/failover.js';

const ledger = (key, replies = [1, 2], total = 2) => ({ key, replies, totals: [total] });
const sound = { onKilledMaster: ledger('doomed'), onOtherMaster: ledger('spared') };
const losing = (field) => ({ ...sound, [field]: ledger(sound[field].key, [1, 2, 2], 2) });

test.each([
  ['nothing lost', sound, sound, false, []],
  ['a loss without waiting', losing('onKilledMaster'), sound, true, []],
  [
    'a loss in spite of waiting',
    losing('onKilledMaster'),
    losing('onKilledMaster'),
    true,
    [/doomed: lost 1/],
  ],
  ['a loss on a master that lived', losing('onOtherMaster'), sound, false, [/spared: lost 1/]],
  [
    'a surplus',
    { ...sound, onKilledMaster: ledger('doomed', [1], 2) },
    sound,
    false,
    [/counted 1 more/],
  ],
  ['a lag that cost nothing', sound, sound, true, [/found no lost increment/]],
])('judges a failover with %s', (_name, notWaiting, waiting, isLagging, problems) => {
  expect(judgeFailover(notWaiting, waiting, isLagging).problems).toEqual(
    problems.map((problem) => expect.stringMatching(problem)),
  );
});

/** A session whose attempts end as listed: with a status, or with an error. */
function scripted(...endings) {
  return {
    async send() {
      const ending = endings.shift();
      if (ending instanceof Error) throw ending;
      return { status: ending, body: '', header: () => undefined };
    },
  };
}

test('a caller resends only after the failures that its fault explains', async () => {
  const reset = new Error('reset');
  const hang = new Error('hung', { cause: new DOMException('', 'TimeoutError') });
  const send = (expectedFailures, ...endings) =>
    new Caller(scripted(...endings), expectedFailures).send({});

  expect(await send(['unavailable'], 503, 503, 200)).toMatchObject({ status: 200 });
  expect(await send(['cut off'], reset, 503, 200)).toMatchObject({ status: 503 });
  await expect(send(['unavailable'], reset, 200)).rejects.toBe(reset);
  await expect(send(['cut off'], hang, 200)).rejects.toBe(hang);
});
