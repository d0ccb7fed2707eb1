import { describe, expect, it } from 'vitest';
import {
  checkBalance,
  checkCrossings,
  checkPeriods,
  checkRemains,
  checkSlots,
} from '../../load/scenarios/holds/checks.js';

const customer = (fields) => ({
  key: 'a',
  credits: 100,
  quota: 200,
  window: 60,
  charges: [],
  slotUses: [],
  leastBalance: 0,
  ...fields,
});
/** In a window that ends at the next whole second. */
const charge = (cost, sentMs, tookMs = 10) => ({
  cost,
  sentMs,
  repliedMs: sentMs + tookMs,
  quotaResetMs: 60_000 - ((sentMs + tookMs) % 60_000),
  windowResetMs: 1000 - ((sentMs + tookMs) % 1000),
});

describe('the checks of holds', () => {
  it.each([
    [{ charges: [charge(100, 0)] }, []],
    [{ charges: [charge(100, 0), charge(1, 0)] }, ['a: the balance fell to -1']],
    [{ leastBalance: -5 }, ['a: the balance fell to -5']],
  ])('judge the balance of %j', (fields, problems) => {
    expect(checkBalance(customer(fields))).toEqual(problems);
  });

  it('let a slot pass on at an instant, but not sooner', () => {
    const three = Array(3).fill({ fromMs: 0, toMs: 10 });
    const withFourth = (fromMs) => customer({ slotUses: [...three, { fromMs, toMs: 20 }] });
    expect(checkSlots(withFourth(10))).toEqual([]);
    expect(checkSlots(withFourth(9))).toEqual(['a: 4 slots of 3 were in use at once']);
  });

  it.each([
    ['two full windows', [charge(60, 980), charge(60, 995)], []],
    ['a charge that was resent into a later window', [charge(60, 0), charge(60, 0, 1500)], []],
    ['one window too full', [charge(60, 0), charge(1, 900)], ['a: one window of 60 admitted 61']],
    ['two minutes', [57_000, 58_000, 59_000, 59_995].map((ms) => charge(60, ms)), []],
    [
      'one minute too full',
      [0, 58_000, 59_000, 30_000].map((ms) => charge(60, ms)),
      ['a: one quota of 200 admitted 240'],
    ],
  ])('judge the periods of %s', (_name, charges, problems) => {
    expect(checkPeriods(customer({ charges }))).toEqual(problems);
  });

  it.each([
    [{}, []],
    [{ balance: 50 }, ['a: 50 credits are left, not 70']],
    [{ canHoldAll: false }, ['a: its last 70 credits cannot be held']],
    [{ slots: 2 }, ['a: 2 slots are free, not 3']],
    [{ quota: 150 }, ['a: 150 of the quota is left, not 170']],
    [{ sentMs: 60_000, repliedMs: 60_001 }, ['a: 170 of the quota is left, not 200']],
  ])('judge remains with %j', (fields, problems) => {
    const sound = {
      sentMs: 50,
      repliedMs: 60,
      balance: 70,
      canHoldAll: true,
      slots: 3,
      quota: 170,
    };
    const spender = customer({ charges: [charge(30, 0)] });
    expect(checkRemains(spender, { ...sound, ...fields })).toEqual(problems);
  });

  it.each([
    [[5, 5, 10], []],
    [[5, 10], ['a: 5% of 200 arrived 1 times, not 2']],
    [[5, 5, 10, 10], ['a: 10% of 200 arrived 2 times, not 1']],
    [[5, 5, 10, 15], ['a: 15% of 200 arrived 1 times, not 0']],
  ])('judge the crossings %j of two minutes', (percents, problems) => {
    const spender = customer({ charges: [charge(20, 0), charge(19, 60_000)] });
    const arrived = percents.map((percent) => ({ key: 'a', percent, limit: 200 }));
    expect(checkCrossings([spender], arrived)).toEqual(problems);
  });
});
