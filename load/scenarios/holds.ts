/** A gateway sells work from credits, a quota and slots, while its callers and the service die. */
import { formatCount } from '../format.js';
import { until } from '../process/until.js';
import { Caller } from '../proof/caller.js';
import { CONNECTIONS } from '../proof/drive.js';
import { type Job, JobGroup } from '../proof/job-group.js';
import { judgeControl, type Outcome, type Scenario, type Stage } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { KillsAndCrashes } from './faults/crashes.js';
import { type FaultKind, injections, runWithFault } from './faults/fault.js';
import { InstanceKills } from './faults/kills.js';
import { checkBalance, checkCrossings, checkPeriods, checkRemains } from './holds/checks.js';
import { checkSlots, mostSlotsInUse } from './holds/checks.js';
import { BOUNDS, policiesWith, SLOTS, spentBy } from './holds/customer.js';
import { Gateway } from './holds/gateway.js';
import { ESTIMATES, HOLDS } from './holds/recipes.js';
import { comparePublished, type FlakySink, openWithSink } from './publication/flaky-sink.js';

/** Passing a bound takes an unlucky order of requests, which the control waits for this long. */
const CONTROL_DEADLINE_MS = 60_000;

export const holds: Scenario = {
  name: 'holds',
  summary: 'holds on credits, a quota and slots, while callers, workers and the process die',
  requests: injections(2, 6, 200),
  run: (stage) =>
    runHolds(stage, KillsAndCrashes, {
      durability: 'sync',
      saveInterval: '250ms',
      faultInjection: true,
    }),
};

export const holdsInstance: Scenario = {
  name: 'holds-instance',
  summary: 'holds on credits, a quota and slots, while callers die and an instance gets SIGKILL',
  requests: injections(1, 4, 30),
  run: (stage) => runHolds(stage, InstanceKills, {}),
};

export const estimateControl: Scenario = {
  name: 'estimate-control',
  summary: 'takes an estimate and forces the difference; each check of `holds` must fail',
  requests: { full: 4000, quick: 1000 },
  isControl: true,
  run: runControl,
};

async function runHolds(stage: Stage, Fault: FaultKind, settings: object): Promise<Outcome> {
  const limits = policiesWith(HOLDS.slotRule);
  const { session, sink } = await openWithSink(stage, { ...settings, limits });
  const caller = new Caller(session, Fault.expectedFailures);
  const fault = new Fault(session, caller);
  const gateway = new Gateway(caller, HOLDS);
  await runWithFault(session.observer, callersOf(gateway), stage.requests, () => 0, fault);
  const measurement = await session.measurementAfterRestarts(caller.traffic());

  const { findings, notes, ...counts } = await auditGateway(gateway, session, sink, {
    awaitsWebhook: Fault === InstanceKills,
  });
  const faults = fault.report();
  const problems = [
    ...Object.values(findings).flat(),
    ...[gateway, sink, faults].flatMap((it) => it.problems),
    ...findUntested(gateway, sink),
  ];
  return { measurement, ...counts, problems, notes: [faults.note, ...notes] };
}

/** Only callers die here, since the recipe needs no other fault to go wrong. */
async function runControl(stage: Stage): Promise<Outcome> {
  const { session, sink } = await openWithSink(stage, { limits: policiesWith(ESTIMATES.slotRule) });
  const caller = new Caller(session);
  const gateway = new Gateway(caller, ESTIMATES);
  const measurement = await session.measure(async (observer) => {
    const deadlineMs = performance.now() + CONTROL_DEADLINE_MS;
    const hasPassedEachBound = (): boolean =>
      [checkBalance, checkSlots, checkPeriods].every((check) =>
        gateway.customers.some((customer) => check(customer).length > 0),
      );
    do {
      const total = caller.replies + stage.requests;
      await JobGroup.untilTotal(observer, () => caller.replies, total).run(callersOf(gateway));
    } while (!hasPassedEachBound() && performance.now() < deadlineMs);
    return caller.traffic();
  });

  const { findings, notes, ...counts } = await auditGateway(gateway, session, sink);
  const checks = Object.entries(findings);
  const found = checks.map(([name, problems]) => `${formatCount(problems.length)} of ${name}`);
  notes.push(`failures by check: ${found.join(', ')}`);
  const problems = Object.values(findings).flat();
  const outcome = judgeControl({ measurement, ...counts, problems, notes }, 'credit');
  for (const [name, { length }] of checks) {
    if (length === 0) outcome.problems.push(`the check of ${name} found nothing where it must`);
  }
  return outcome;
}

function callersOf(gateway: Gateway): Job[] {
  return Array<Job>(CONNECTIONS).fill(() => gateway.serve());
}

interface GatewayAudit {
  /** The problems, by check. */
  findings: Record<string, string[]>;
  acknowledged: number;
  /** Credits that a balance or the webhook is wrong by. */
  lost: number;
  notes: string[];
}

/** Stops the service. On Redis that leaves batches queued, so there the webhook is awaited first. */
async function auditGateway(
  gateway: Gateway,
  session: Session,
  sink: FlakySink,
  { awaitsWebhook = false } = {},
): Promise<GatewayAudit> {
  const { customers, refusals, abandoned, ranOut } = gateway;
  const remains = await Promise.all(customers.map((it) => gateway.readRemains(it)));
  const due = new Map(customers.map((it) => [it.key, -spentBy(it)]));
  const compare = (): Record<string, string[]> => ({
    'published amounts': comparePublished(due, sink.totals).problems,
    crossings: checkCrossings(customers, sink.crossings),
  });
  if (awaitsWebhook) {
    const isExact = (): boolean => Object.values(compare()).flat().length === 0;
    // If it never is, the comparison says what is wrong.
    await until('the webhook to catch up', isExact).catch(() => {});
  }
  await session.stopService();

  let [settled, lost] = [0, 0];
  for (const [at, customer] of customers.entries()) {
    const spent = spentBy(customer);
    settled += customer.charges.length;
    lost += Math.abs(customer.credits - spent - remains[at].balance);
    lost += Math.abs(spent + (sink.totals.get(customer.key) ?? 0));
  }
  const refused = BOUNDS.map((bound) => `${formatCount(refusals[bound])} by ${bound}`);
  return {
    findings: {
      balances: customers.flatMap(checkBalance),
      slots: customers.flatMap(checkSlots),
      periods: customers.flatMap(checkPeriods),
      'what comes back': customers.flatMap((it, at) => checkRemains(it, remains[at])),
      ...compare(),
    },
    acknowledged: settled,
    lost,
    notes: [
      `${formatCount(customers.length)} customers, ${formatCount(settled)} charges, ${formatCount(abandoned)} abandoned, ${formatCount(ranOut)} settled too late`,
      `refused ${refused.join(', ')}`,
      `${sink.describe()}; ${formatCount(sink.crossings.length)} crossings`,
    ],
  };
}

/** A bound that the load never reached has not been shown to hold. */
function findUntested({ customers, refusals, abandoned }: Gateway, sink: FlakySink): string[] {
  return [
    ...BOUNDS.map((bound) => refusals[bound] === 0 && `nothing was refused by ${bound}`),
    customers.every((it) => mostSlotsInUse(it) < SLOTS) && 'no customer used all its slots',
    abandoned === 0 && 'no hold was abandoned',
    sink.crossings.length === 0 && 'no crossing arrived',
  ].filter((problem) => problem !== false);
}
