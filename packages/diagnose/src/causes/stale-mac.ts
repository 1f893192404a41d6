import { counted } from '@underpass/analysis/wording';
import { tunnelDevice } from '../commands.ts';
import { addressText, isGroup, isVirtualRouter, type Mac, macText } from '../observations/address.ts';
import type { Direction, Stream } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { hasPassedRouter } from '../observations/placement.ts';
import { entryOf, sum } from '../observations/tally.ts';
import type { Step } from '../report.ts';
import { endsOf } from '../wording.ts';
import { type Cause, type Claim, evidence, type Remark } from './cause.ts';
import { ENOUGH, expectsAnswer, isUndelivered, packetsOf } from './signs.ts';

/**
 * Frames go to a MAC address that the peer does not use, as after its tunnel device was made anew. Gateways may
 * receive on one address and send from another, so it is a fault only if nothing sent to that address gets through.
 */
export const staleMac: Cause = {
  name: 'stale-mac',
  explains: ['checksum', 'not-forwarded', 'unanswered'],
  *find(seen) {
    for (const direction of seen.directions) {
      if (isUndelivered(seen, direction)) continue;
      const byMac = new Map<Mac, Stream[]>();
      for (const stream of seen.streamsIn(direction)) {
        const mac = stream.destinationMac;
        if (mac !== 0 && !isGroup(mac)) entryOf(byMac, mac, () => []).push(stream);
      }
      const incoming = seen
        .between(direction.to, direction.from)
        .flatMap((other) => (other.capture === direction.capture ? seen.streamsIn(other) : []));
      const lastUse = new Map<Mac, number>();
      for (const { sourceMac, lastPacket } of incoming)
        lastUse.set(sourceMac, Math.max(lastUse.get(sourceMac) ?? 0, lastPacket));
      const soleSender = lastUse.size === 1 && !seen.isProven(direction) ? incoming[0] : undefined;
      for (const [mac, streams] of byMac) {
        const found = judge(seen, direction, streams, lastUse.get(mac) ?? 0, soleSender);
        if (found) yield found;
      }
    }
  },
};

/** `streams` all go to one MAC address, from which the peer last sent in packet `lastUse`, or never if that is 0. */
function judge(
  seen: Observations,
  direction: Direction,
  streams: Stream[],
  lastUse: number,
  soleSender?: Stream,
): Claim | Remark | undefined {
  const suspects = streams.filter(
    (each) => (each.ignored > 0 && expectsAnswer(each)) || (each.answers > 0 && each.answered === 0),
  );
  const mac = (streams[0] as Stream).destinationMac;
  const sentBy = ({ target }: Stream): Stream[] =>
    seen
      .host(direction.capture, target)
      .sent.filter(
        (each) =>
          each.direction?.from === direction.to && each.lastPacket > lastUse && each.sourceMac !== mac,
      );
  const witness = suspects.find((each) => sentBy(each).length > 0);
  const isRouted = suspects.some(({ ttl }) => hasPassedRouter(ttl));
  const heard = witness ? sentBy(witness)[0] : isRouted && lastUse === 0 ? soleSender : undefined;
  const since = heard && lastUse > 0 ? heard.firstTime : 0;
  if (streams.some(({ answeredAt }) => answeredAt >= since)) return undefined;
  const stale = suspects.filter(({ lastTime }) => lastTime >= since);
  if (sum(stale, ({ packets }) => packets) < ENOUGH) return undefined;
  const isDisowned = isRouted && lastUse === 0 && stale.some(isDroppedAsForeign);
  if (!heard) return isDisowned ? claim(seen, direction, stale, undefined, 'likely') : undefined;
  // Where both ends send from one address, the addresses are only fillers.
  if (isPutRight(seen, direction, stale, heard) || heard.sourceMac === stale[0]?.sourceMac) return undefined;
  if (isDisowned || sum(stale, ({ ignored }) => ignored) >= ENOUGH)
    return claim(seen, direction, stale, heard, witness ? 'sure' : 'likely');

  // Only answers went there, and nothing shows whether they were heard.
  if (
    isVirtualRouter(mac) ||
    !witness ||
    stale.some(({ sourceMac }) => sourceMac !== heard.destinationMac && !isGroup(heard.destinationMac))
  )
    return undefined;
  const isOnLink = sentBy(witness).some(({ flow }) => flow.kind === 'neighbour');
  if (isRouted || isOnLink) return claim(seen, direction, stale, heard, 'likely');
  const { from, to } = endsOf(direction);
  return {
    direction,
    isDoubt: true,
    note: `${from} answers to ${macText(mac)}, but ${to} sends from ${macText(heard.sourceMac)}. Unless the first is a gateway's address, it is stale.`,
  };
}

/** Linux marks a frame that is not for the device that received it, and only a bridge would pass such a frame on. */
function isDroppedAsForeign(stream: Stream): boolean {
  const copies = stream.copies();
  return (
    copies.some(({ isForOtherHost }) => isForOtherHost) && copies.every(({ heading }) => heading === 'in')
  );
}

/** Whether the sender has since learnt the right address, as after a failover. */
function isPutRight(
  seen: Observations,
  direction: Direction,
  stale: readonly Stream[],
  heard: Stream,
): boolean {
  const last = stale.reduce((latest, { lastPacket }) => Math.max(latest, lastPacket), 0);
  return seen
    .streamsIn(direction)
    .some(
      (each) =>
        each.destinationMac === heard.sourceMac && each.flow.kind !== 'neighbour' && each.lastPacket > last,
    );
}

function claim(
  seen: Observations,
  direction: Direction,
  stale: Stream[],
  heard: Stream | undefined,
  confidence: Claim['confidence'],
): Claim {
  const { from, to } = endsOf(direction);
  const first = stale[0] as Stream;
  const [old, right] = [macText(first.destinationMac), heard && macText(heard.sourceMac)];
  const count = sum(stale, ({ packets }) => packets);
  const isRouted = stale.some(({ ttl }) => hasPassedRouter(ttl));
  return {
    direction,
    confidence,
    at: 'sender',
    weight: count,
    summary: `${from} sends frames for ${addressText(first.target)} to the MAC address ${old}, ${right ? `but ${to} sends from ${right}` : `which ${to} does not take for its own`}.`,
    evidence: [
      evidence(direction, packetsOf(stale), `${counted(count, 'frame')} to ${old}`),
      ...(heard ? [evidence(direction, packetsOf([heard]), `frames from ${right}`)] : []),
    ],
    steps: [
      {
        text: `On ${isRouted ? from : addressText(first.source)}, find the entries that hold the old address:`,
        command: `(ip neigh show; bridge fdb show) | grep -i ${old}`,
      },
      isRouted
        ? replaceNextHop(seen, direction, right)
        : {
            text: 'Replace the entry:',
            command: `ip neigh replace ${addressText(first.target)} lladdr ${right} dev ITS_DEVICE`,
          },
    ],
  };
}

function replaceNextHop(seen: Observations, direction: Direction, mac = 'NEW_MAC'): Step {
  const device = tunnelDevice(seen, direction.from);
  const { to } = endsOf(direction);
  return {
    text: `Restart the agent that writes them, on ${to} first. To mend them by hand:`,
    command: `ip neigh replace NEXT_HOP lladdr ${mac} dev ${device}; bridge fdb replace ${mac} dev ${device} dst ${to}`,
  };
}
