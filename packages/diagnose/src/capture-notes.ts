// What the report says of the captures themselves, and of what they leave open.

import { counted, grouped } from '@underpass/analysis/wording';
import { captureCommand, captureOtherEnd } from './commands.ts';
import { addressText } from './observations/address.ts';
import type { Capture } from './observations/capture.ts';
import { LIMITS, type Table } from './observations/limits.ts';
import type { Direction } from './observations/model.ts';
import type { Observations } from './observations/observations.ts';
import { sum } from './observations/tally.ts';
import type { Step } from './report.ts';
import type { Tunnel } from './tunnels.ts';
import { endsOf } from './wording.ts';

const OVERFLOWS: Readonly<Record<Table, (count: number, limit: string) => string>> = {
  directions: (count, limit) =>
    `the table of ${limit} tunnel directions was full, and ${counted(count, 'packet')} of other tunnels went unread`,
  flows: (count, limit) =>
    `the table of ${limit} flows was full, and ${counted(count, 'old flow')} had to be forgotten. The tunnels' totals still count them`,
  streamsOfFlow: (count, limit) =>
    `a flow was seen in more than ${limit} tunnels or devices, and ${counted(count, 'packet')} of it went unfollowed`,
  errorsOfDirection: (count, limit) =>
    `a tunnel drew more than ${limit} kinds of ICMP error, and ${counted(count, 'error')} went unread`,
};

/** How many entries each full table of a capture turned away. */
export function overflowsOf({ overflows, flows }: Capture): [Table, number][] {
  const all: [Table, number][] = [
    ...overflows,
    ['flows', flows.forgotten],
    ['streamsOfFlow', flows.crowdedOut],
  ];
  return all.filter(([, count]) => count > 0);
}

export function* captureNotes(seen: Observations): Generator<string> {
  for (const capture of seen.captures) {
    const { name, index, warnings, unopened } = capture;
    for (const warning of warnings) yield `${name}: ${warning}.`;
    for (const [table, count] of overflowsOf(capture))
      yield `In ${name}, ${OVERFLOWS[table](count, grouped(LIMITS[table]))}.`;
    for (const [reason, { count }] of unopened)
      yield `In ${name}, ${counted(count, 'packet')} could not be opened (${reason}).`;
    const own = seen.directions.filter((direction) => direction.capture === index);
    const cut = sum(own, ({ cutShort }) => cutShort);
    if (cut * 2 > capture.tunnelled)
      yield `In ${name}, the snap length cut off the inner headers of ${counted(cut, 'packet')}. Capture with -s 256 or more.`;
    const oneSided = own.find(({ isOneSided }) => isOneSided);
    if (oneSided)
      yield `${name} holds only one direction. TCP connections from ${endsOf(oneSided).from} make progress, so their answers go by another link, or a filter left them out.`;
  }
  for (const { from, to, twin, delivery } of seen.directions) {
    if (delivery && twin && (twin.from !== from || twin.to !== to))
      yield `A NAT lies on the way: packets from ${addressText(from)} to ${addressText(to)} arrive from ${addressText(twin.from)} to ${addressText(twin.to)}.`;
  }
}

/** With one capture at the end that answers, nothing shows that the answers arrive. */
export function* unconfirmedAnswers(seen: Observations): Generator<string> {
  const open = seen.directions.filter(
    (each) =>
      each.answers > 0 &&
      !seen.isProven(each) &&
      !seen.hasArrived(each) &&
      seen.homeOf(each.capture).has(each.from) &&
      !seen.homeOf(each.capture).has(each.to),
  );
  if (open[0])
    yield `${endsOf(open[0]).from} sent its answers to ${endsOf(open[0]).to}. Only a capture there can show that they arrived.`;
}

/** What to capture when the verdict is unknown. */
export function stepsToSettle(seen: Observations, tunnels: readonly Tunnel[]): Step[] {
  const open = tunnels.find(({ report }) => report.state === 'unproven' || report.state === 'flooding');
  if (!open) {
    return [
      {
        text: 'Capture on a tunnel endpoint while the fault occurs, on its underlay device or on all of them:',
        command: 'tcpdump -i any -c 20000 -w node.pcap',
      },
      {
        text: 'If the tunnel is on an unusual port and was not recognised, name it, as with --port 8473=vxlan.',
      },
    ];
  }
  const direction = open.directions[0] as Direction;
  const { from, to } = endsOf(direction);
  const target = seen.streamsIn(direction).find(({ isFlooded }) => !isFlooded)?.target;
  const [
    elsewhere = { text: `Meanwhile, capture on both. On ${to}:`, command: captureCommand(direction.from) },
  ] = captureOtherEnd(seen, direction);
  return [
    {
      text: `From a host behind ${from}, send something that is answered:`,
      command: `ping -c 5 ${target === undefined ? 'HOST' : addressText(target)}`,
    },
    elsewhere,
  ];
}
