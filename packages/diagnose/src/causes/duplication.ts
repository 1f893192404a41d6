import { counted } from '@underpass/analysis/wording';
import { captureOtherEnd, deviceTypeOf } from '../commands.ts';
import type { Direction } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import type { Tally } from '../observations/tally.ts';
import { endsOf, percent } from '../wording.ts';
import { type Cause, type Claim, evidence } from './cause.ts';
import { ENOUGH, isWatched } from './signs.ts';

const HARMFUL_SHARE = 0.005;
/** If about half of a capture's packets are copies, it holds each packet twice. */
const TWICE = { least: 0.45, most: 0.55 };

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
        yield* claims(seen, direction, lookalikes, lookalikes.count - twin.lookalikes.count);
      } else if (!isWatched(direction) || (twin?.repeats.count ?? 0) >= ENOUGH) {
        yield* claims(seen, direction, repeats, repeats.count);
      }
    }
  },
};

/** A network that doubled every packet would double the requests, and then double each of the answers again. */
function isCapturedTwice(seen: Observations, { from, to, capture }: Direction): boolean {
  const both = [...seen.between(from, to), ...seen.between(to, from)].filter(
    (each) => each.capture === capture,
  );
  const isDoubled = ({ lookalikes, packets, flooded }: Direction): boolean => {
    const unicast = packets.count - flooded;
    return (
      unicast === 0 || (lookalikes.count >= TWICE.least * unicast && lookalikes.count <= TWICE.most * unicast)
    );
  };
  return both.length > 1 && both.every(isDoubled);
}

function* claims(seen: Observations, direction: Direction, copies: Tally, count: number): Generator<Claim> {
  const originals = direction.packets.count - count;
  if (count < ENOUGH || count < HARMFUL_SHARE * originals) return;
  const { from, to } = endsOf(direction);
  const isOnTheWay = copies === direction.lookalikes;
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
