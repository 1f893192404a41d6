import { counted } from '@underpass/analysis/wording';
import { captureOtherEnd, tracePath } from '../commands.ts';
import type { Direction } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { sum } from '../observations/tally.ts';
import { duration, endsOf, percent } from '../wording.ts';
import { type Cause, type Claim, evidence, type Remark } from './cause.ts';
import { ENOUGH, isWatched, packetsOf } from './signs.ts';

/** A host with several processors swaps a pair of packets now and then, by microseconds. */
const HARMFUL = { share: 0.005, packets: 3, seconds: 0.005 };

/** Packets of one flow arrive in another order than they were sent in. */
export const reordering: Cause = {
  name: 'reordering',
  explains: [],
  *find(seen) {
    for (const direction of seen.directions) {
      const found = isWatched(direction) ? measured(direction) : inferred(seen, direction);
      if (found) yield found;
    }
  },
};

function measured(direction: Direction): Claim | Remark | undefined {
  if (!direction.delivery || direction.delivery.late.count === 0) return undefined;
  const { late, longestLateness, watched } = direction.delivery;
  const { from, to } = endsOf(direction);
  const rate = late.count / watched;
  const what = `${late.count} of ${counted(watched, 'packet')} from ${from} to ${to} (${percent(rate)}) arrived after a later one of the same flow, by up to ${duration(longestLateness)}.`;
  const isHarmful =
    rate >= HARMFUL.share && (late.count >= HARMFUL.packets || longestLateness >= HARMFUL.seconds);
  if (!isHarmful) return { direction, note: what };
  return {
    ...common(direction, late.count, rate),
    confidence: 'sure',
    at: 'path',
    summary: `${what} TCP takes that for loss, and slows down.`,
    evidence: [evidence(direction, late.packets, 'packets that were overtaken')],
  };
}

/** With one capture, only pings show their order beyond doubt. A late TCP segment may be one that was sent again. */
function inferred(seen: Observations, direction: Direction): Claim | undefined {
  const streams = seen.streamsIn(direction).filter(({ late, flow }) => late > 0 && flow.kind === 'echo');
  const [late, total] = [sum(streams, (each) => each.late), sum(streams, ({ packets }) => packets)];
  if (late <= ENOUGH || late < HARMFUL.share * total) return undefined;
  const { from, to } = endsOf(direction);
  const { steps, ...rest } = common(direction, late, late / total);
  return {
    ...rest,
    confidence: 'likely',
    at: 'unknown',
    summary: `${late} of ${counted(total, 'ping packet')} from ${from} to ${to} (${percent(late / total)}) are out of order.`,
    evidence: [evidence(direction, packetsOf(streams), 'the pings concerned')],
    steps: [...steps, ...captureOtherEnd(seen, direction)],
  };
}

function common(
  direction: Direction,
  weight: number,
  rate: number,
): Pick<Claim, 'direction' | 'weight' | 'rate' | 'steps'> {
  const { from } = endsOf(direction);
  return {
    direction,
    weight,
    rate,
    steps: [
      {
        text: `Something spreads one flow over several links. On ${from}, look for a hop with several addresses:`,
        command: tracePath(direction, direction.sourcePort),
      },
      {
        text: 'On each end, check that no bond is in round-robin mode:',
        command: 'grep -H Mode /proc/net/bonding/*',
      },
    ],
  };
}
