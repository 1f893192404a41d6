import { counted } from '@underpass/analysis/wording';
import { captureOtherEnd, deviceTypeOf } from '../commands.ts';
import type { Direction } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import type { Tally } from '../observations/tally.ts';
import { endsOf, percent } from '../wording.ts';
import { type Cause, type Claim, evidence } from './cause.ts';
import { ENOUGH, isCapturedTwice, isWatched } from './signs.ts';

const HARMFUL_SHARE = 0.005;

/** Packets arrive more than once. */
export const duplication: Cause = {
  name: 'duplication',
  explains: [],
  *find(seen) {
    for (const direction of seen.directions) {
      const { twin, lookalikes, repeats } = direction;
      if (lookalikes.count === 0) continue;
      if (isCapturedTwice(seen, direction)) {
        yield {
          direction,
          note: `${seen.captureOf(direction).name} holds each packet twice, as a capture on a mirror port may.`,
        };
      } else if (twin?.delivery && direction.packets.count > twin.delivery.arrived) {
        // The sender's capture does not show the packets inside a bundle, and some of them may look alike.
        const [copies, sent] = twin.hasBundles ? [repeats, twin.repeats] : [lookalikes, twin.lookalikes];
        yield* claims(seen, direction, copies, copies.count - sent.count, true);
      } else if (!isWatched(direction) || (twin?.repeats.count ?? 0) >= ENOUGH) {
        yield* claims(seen, direction, repeats, repeats.count, false);
      }
    }
  },
};

function* claims(
  seen: Observations,
  direction: Direction,
  copies: Tally,
  count: number,
  isOnTheWay: boolean,
): Generator<Claim> {
  const originals = direction.packets.count - count;
  if (count < ENOUGH || count < HARMFUL_SHARE * originals) return;
  const { from, to } = endsOf(direction);

  const flood = deviceTypeOf(direction) === 'vxlan' && !isOnTheWay;
  yield {
    direction,
    confidence: isOnTheWay ? 'sure' : 'likely',
    at: isOnTheWay ? 'path' : 'unknown',
    weight: count,
    rate: Math.min(1, count / originals),
    summary: `${count} of ${counted(originals, 'packet')} from ${from} to ${to} (${percent(count / originals)}) came more than once.${isOnTheWay ? ' The sender sent each of them once.' : ''}`,
    evidence: [evidence(direction, copies.packets, 'second copies')],
    steps: [
      {
        text: `Look for a bond in broadcast mode, or a link bundle that only one side has set up. If the underlay is at fault, this shows DUP! on ${from}:`,
        command: `ping -c 100 -i 0.2 ${to}`,
      },
      ...(flood
        ? [
            {
              text: `On ${from}, check that the peer is listed only once:`,
              command: `bridge fdb show | grep -w ${to}`,
            },
          ]
        : []),
      ...captureOtherEnd(seen, direction),
    ],
  };
}
