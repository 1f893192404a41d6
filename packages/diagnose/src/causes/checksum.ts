import { counted } from '@underpass/analysis/wording';
import { CAUSES } from '@underpass/inspect';
import { captureOtherEnd, deviceTypeOf, tunnelDevice } from '../commands.ts';
import { addressText, versionOf } from '../observations/address.ts';
import type { Direction, Route } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { sum } from '../observations/tally.ts';
import type { Step } from '../report.ts';
import { endsOf } from '../wording.ts';
import { type Cause, type Claim, evidence, type Remark } from './cause.ts';
import {
  countIgnored,
  ENOUGH,
  ignoredEvidence,
  ignoredIn,
  isFailing,
  isUndelivered,
  isWatched,
} from './signs.ts';

/** A checksum is bad, as `check` judges it, or it was left to offload and the receiver drops it. */
export const checksum: Cause = {
  name: 'checksum',
  explains: ['not-forwarded', 'unanswered', 'loss'],
  *find(seen) {
    for (const direction of seen.directions) {
      const found = bad(seen, direction) ?? unfinished(seen, direction) ?? absent(seen, direction);
      if (found) yield found;
    }
  },
};

function bad(seen: Observations, direction: Direction): Claim | Remark | undefined {
  const [worst] = [...direction.badChecksums].sort(([, a], [, b]) => b.count - a.count);
  if (!worst) return undefined;
  const [cause, { packets }] = worst;
  const { from, to } = endsOf(direction);
  const count = sum(direction.badChecksums.values(), (tally) => tally.count);
  const what = `${counted(count, 'packet')} from ${from} to ${to} ${count === 1 ? 'has' : 'have'} a bad checksum`;
  // A NIC may yet write the checksum, and a virtual link does not verify it.
  const isAccepted = seen
    .streamsIn(direction)
    .some((each) => each.answered > 0 && each.badChecksums >= each.packets);
  const isMended =
    direction.isProven &&
    direction.delivery !== undefined &&
    direction.twin?.badChecksums.size === 0 &&
    direction.delivery.lost.count === 0;
  if (isAccepted || isMended)
    return {
      direction,
      note: `${what} in the capture, but such packets get through. "underpass check" says more.`,
    };
  const isOnTheWay =
    direction.twin?.delivery !== undefined && direction.twin.badChecksums.size === 0 && cause === 'mismatch';
  return {
    direction,
    confidence: 'sure',
    at: isOnTheWay ? 'path' : direction.delivery ? 'sender' : 'unknown',
    weight: count,
    summary: `${what}: ${CAUSES[cause].why}.${isOnTheWay ? ' They were sound when they were captured at the sender.' : ''}`,
    evidence: [evidence(direction, packets, 'packets with a bad checksum')],
    steps: [
      {
        text: 'See which checksums are wrong, and why:',
        command: `underpass check ${shellWord(seen.captureOf(direction).name)}`,
      },
      offloadOff(seen, direction),
    ],
  };
}

/** Seeds are normal in a capture. They are the fault only if all such packets are ignored while others are answered. */
function unfinished(seen: Observations, direction: Direction): Claim | Remark | undefined {
  if (direction.seeds === 0 || seen.isMeasured) return undefined;
  const { from, to } = endsOf(direction);
  const streams = seen.streamsIn(direction);
  const answering = new Set(
    streams
      .filter((each) => each.answered > 0 && each.seeds === 0 && each.flow.kind !== 'neighbour')
      .map(({ target }) => target),
  );
  const dropped = ignoredIn(seen, direction).filter(
    (each) => each.seeds >= each.packets && answering.has(each.target),
  );
  const isFinishedLater = direction.twin?.seeds === 0;
  if (
    countIgnored(dropped) < ENOUGH ||
    isFinishedLater ||
    streams.some((each) => each.answered > 0 && each.seeds >= each.packets)
  )
    return {
      direction,
      note: 'Some packets were captured before offload had finished their checksums. tcpdump calls them bad, but that is normal.',
    };
  const hasArrived = isWatched(direction) || direction.received > 0;
  return {
    direction,
    confidence: hasArrived ? 'likely' : 'possible',
    at: 'sender',
    weight: countIgnored(dropped),
    summary: `${addressText((dropped[0] ?? { target: direction.to }).target)} answers packets with finished checksums, such as pings, and ignores all those whose checksum ${from} left to offload.${hasArrived ? ` They are still unfinished when they reach ${to}.` : ''}`,
    evidence: [ignoredEvidence(direction, dropped)],
    steps: [offloadOff(seen, direction), ...captureOtherEnd(seen, direction)],
  };
}

/** Over IPv6, a receiver drops UDP with no checksum unless it was told to accept that (RFC 6936). */
function absent(seen: Observations, direction: Direction): Claim | undefined {
  const { zeroChecksums, packets } = direction;
  if (
    versionOf(direction.to) !== 6 ||
    zeroChecksums < packets.count ||
    !isFailing(seen, direction) ||
    isUndelivered(seen, direction)
  )
    return undefined;
  const back = seen.between(direction.to, direction.from);
  if (back.some((other) => other.zeroChecksums > 0)) return undefined;
  const { from, to } = endsOf(direction);
  return {
    direction,
    confidence: back.length > 0 ? 'likely' : 'possible',
    at: 'receiver',
    weight: packets.count,
    summary: `${from} sends to ${to} over IPv6 with no UDP checksum, and nothing is answered. A receiver drops such packets unless it is set to accept them.`,
    evidence: [ignoredEvidence(direction, ignoredIn(seen, direction))],
    steps: [
      { text: `On ${to}, see whether this count rises:`, command: 'nstat -az Udp6InCsumErrors' },
      {
        text: `If so, turn the checksum on at ${from}, or accept zero at ${to}${deviceTypeOf(direction) ? ' by making its device with udp6zerocsumrx' : ''}.`,
      },
      ...captureOtherEnd(seen, direction),
    ],
  };
}

export function offloadOff(seen: Observations, direction: Route): Step {
  return {
    text: `On ${endsOf(direction).from}, turn checksum offload off on the tunnel device. If that cures it, the NIC or its driver is at fault:`,
    command: `ethtool -K ${tunnelDevice(seen, direction.from)} tx-checksum-ip-generic off`,
  };
}

function shellWord(text: string): string {
  return /^[\w./@%+=:,][\w./@%+=:,-]*$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
