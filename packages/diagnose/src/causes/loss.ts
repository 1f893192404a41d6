import { counted, grouped } from '@underpass/analysis/wording';
import { captureOtherEnd, tracePath } from '../commands.ts';
import type { Delivery, Direction, Route, Stream } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { sum } from '../observations/tally.ts';
import type { Step } from '../report.ts';
import { endsOf, percent } from '../wording.ts';
import { type Cause, type Claim, evidence, type Remark } from './cause.ts';
import { ENOUGH, isCapturedTwice, isWatched, packetsOf } from './signs.ts';

/** TCP finds a path's capacity by losing a little, so loss counts from these shares on: any, and many packets. */
const HARMFUL = { share: 0.01, shareOfMany: 0.002, many: 10 };
/** One capture shows only the effects of loss, which have other causes too, so it must show more of them. */
const INFERRED = { share: 0.03, pings: 3, segments: 5 };

/** Packets vanish on the way, and no other cause explains which. */
export const loss: Cause = {
  name: 'loss',
  explains: ['reordering'],
  *find(seen) {
    if (seen.isMeasured) return;
    for (const direction of seen.directions) {
      const { delivery } = direction;
      const found = isWatched(direction)
        ? delivery && measured(seen, direction, delivery)
        : inferred(seen, direction);
      if (found) yield found;
    }
  },
};

function measured(
  seen: Observations,
  direction: Direction,
  { lost, watched }: Delivery,
): Claim | Remark | undefined {
  if (lost.count === 0 || isCapturedTwice(seen, direction)) return undefined;
  const { missed } = seen.captureOf({ capture: 1 - direction.capture });
  const what = lossText(direction, lost.count, watched);
  if (missed * 2 > lost.count || isAllAnswered(seen.streamsIn(direction), lost.packets))
    return {
      direction,
      note: `${what} are in one capture only, but the other capture itself seems to have dropped packets.`,
    };
  const claim = lossClaim(direction, lost.count, watched);
  if (!claim) return { direction, note: `${what} did not arrive, which is too few to call a fault.` };
  return { ...claim, evidence: [evidence(direction, lost.packets, 'packets that the other capture lacks')] };
}

/** The finding for a path that is known to have lost `lost` of `sent` packets, if that is enough to do harm. */
export function lossClaim(route: Route, lost: number, sent: number): Claim | undefined {
  const rate = lost / sent;
  const isHarmful =
    lost >= HARMFUL.many ? rate >= HARMFUL.shareOfMany : lost >= ENOUGH && rate >= HARMFUL.share;
  if (!isHarmful) return undefined;
  return {
    direction: route,
    confidence: lost > ENOUGH ? 'sure' : 'likely',
    at: 'path',
    weight: lost,
    rate,
    summary: `${lossText(route, lost, sent)} did not arrive.`,
    evidence: [],
    steps: remedies(route),
  };
}

function lossText(route: Route, lost: number, sent: number): string {
  const { from, to } = endsOf(route);
  return `${grouped(lost)} of ${counted(sent, 'packet')} from ${from} to ${to} (${percent(lost / sent)})`;
}

/** If the flows that lost packets never had to wait or to send again, it was the far capture that missed them. */
function isAllAnswered(streams: readonly Stream[], packets: readonly number[]): boolean {
  const concerned = streams.filter(({ firstPacket, lastPacket }) =>
    packets.some((packet) => packet >= firstPacket && packet <= lastPacket),
  );
  const isComplete = ({ flow, requests, answered, resent, waiting, packets: count }: Stream): boolean =>
    flow.kind === 'tcp'
      ? resent === 0 && waiting === 0 && requests * 2 > count
      : requests === count && answered >= requests;
  return concerned.length > 0 && concerned.every(isComplete);
}

function inferred(seen: Observations, direction: Direction): Claim | Remark | undefined {
  const streams = seen.streamsIn(direction).filter(({ answered, errors }) => answered > 0 && errors === 0);
  const segments = streams.filter(({ flow }) => flow.kind === 'tcp');
  const [sent, resent] = [
    sum(segments, ({ requests }) => requests),
    sum(segments, (each) => Math.max(0, each.resent - each.ignored)),
  ];
  const pings = streams.filter((each) => each.flow.kind === 'echo' && !isRateLimited(each));
  const [asked, missed] = [sum(pings, (each) => each.requests - each.ignored), sum(pings, missedOf)];
  const isTcpHurt = resent >= INFERRED.segments && resent >= INFERRED.share * sent;
  const isTcpSpared = resent === 0 && sent * (missed / asked) > 6;
  const arePingsLost = missed >= INFERRED.pings && missed >= INFERRED.share * asked && !isTcpSpared;
  const { from, to } = endsOf(direction);
  if (!isTcpHurt && !arePingsLost) {
    const note = `TCP sent ${grouped(resent)} of ${counted(sent, 'segment')} from ${from} to ${to} again. A capture at each end would show whether they were lost.`;
    return resent >= ENOUGH ? { direction, note } : undefined;
  }
  const [count, total] = arePingsLost ? [missed, asked] : [resent, sent];
  const hurt = arePingsLost
    ? pings.filter((each) => missedOf(each) > 0)
    : segments.filter((each) => each.resent > 0);
  const what = arePingsLost
    ? `${counted(total, 'ping')} got no answer`
    : `${counted(total, 'TCP segment')} were sent again`;
  return {
    direction,
    confidence: isTcpHurt && arePingsLost ? 'likely' : 'possible',
    at: 'unknown',
    weight: count,
    rate: count / total,
    summary: `From ${from} to ${to}, ${grouped(count)} of ${what} (${percent(count / total)}). One capture cannot tell in which direction they were lost.`,
    evidence: [evidence(direction, packetsOf(hurt), 'the flows that lost packets')],
    steps: [...captureOtherEnd(seen, direction), ...remedies(direction)],
  };
}

function missedOf({ requests, answered, ignored }: Stream): number {
  return Math.max(0, requests - answered - ignored);
}

/** A host that limits its rate answers a first burst in full. Random loss would rarely spare so many. */
function isRateLimited(stream: Stream): boolean {
  const { cleanStart = 0, requests } = stream;
  return (1 - missedOf(stream) / Math.max(1, requests - cleanStart)) ** cleanStart < 0.05;
}

function remedies(direction: Route): Step[] {
  const { from, to } = endsOf(direction);
  return [
    { text: `On ${from}, find the hop at which the loss begins:`, command: tracePath(direction) },
    {
      text: `On ${from} and ${to}, look for drops and errors in the devices and their queues:`,
      command: 'ip -s link; tc -s qdisc',
    },
  ];
}
