import { counted } from '@underpass/analysis/wording';
import { tunnelDevice } from '../commands.ts';
import {
  type Address,
  addressText,
  isLinkLocal,
  isVirtualRouter,
  type Mac,
  macText,
  versionOf,
} from '../observations/address.ts';
import type { Capture } from '../observations/capture.ts';
import type { Direction, Stream } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { hasPassedRouter } from '../observations/placement.ts';
import { entryOf, sum } from '../observations/tally.ts';
import { endsOf, listed } from '../wording.ts';
import { type Cause, type Claim, evidence, type Remark } from './cause.ts';
import {
  countIgnored,
  ENOUGH,
  ignoredEvidence,
  ignoredIn,
  isFailing,
  isUndelivered,
  packetsOf,
} from './signs.ts';

/** The frames that one endpoint sent from one MAC address. */
interface Use {
  readonly direction: Direction;
  readonly streams: Stream[];
}

/**
 * One MAC address is behind two endpoints. That is normal for a host that moves or has two uplinks, which keeps its
 * IP address, and for a gateway that runs on every endpoint, as long as the answers find their way.
 */
export const duplicateMac: Cause = {
  name: 'duplicate-mac',
  explains: ['wrong-endpoint', 'stale-mac', 'checksum', 'not-forwarded', 'unanswered'],
  *find(seen) {
    for (const capture of seen.captures) {
      // An address to which nobody sends can mislead nobody. A routed tunnel may put such a filler in its frames.
      const addressed = new Set(
        seen.directions.flatMap((each) => seen.streamsIn(each)).map(({ destinationMac }) => destinationMac),
      );
      for (const [mac, [first, ...others]] of usesIn(seen, capture)) {
        if (!addressed.has(mac)) continue;
        const judged = others.map((other) => judge(seen, mac, first as Use, other));
        const found = judged.find((each) => each && 'summary' in each) ?? judged.find(Boolean);
        if (found) yield found;
      }
    }
    for (const direction of seen.directions) yield* sentToItself(seen, direction);
  },
};

/** Each MAC address that came from several endpoints in one instance. */
function* usesIn(seen: Observations, { index }: Capture): Generator<[Mac, Use[]]> {
  const byInstance = new Map<number, Map<Mac, Map<Address, Use>>>();
  for (const direction of seen.directions) {
    if (direction.capture !== index) continue;
    const byMac = entryOf(byInstance, direction.instance * 8 + versionOf(direction.from), () => new Map());
    for (const stream of seen.streamsIn(direction)) {
      if (stream.sourceMac === 0 || stream.source === 0 || isLinkLocal(stream.source)) continue;
      const byEndpoint = entryOf(byMac, stream.sourceMac, () => new Map());
      entryOf(byEndpoint, direction.from, (): Use => ({ direction, streams: [] })).streams.push(stream);
    }
  }
  for (const byMac of byInstance.values()) {
    for (const [mac, byEndpoint] of byMac) if (byEndpoint.size > 1) yield [mac, [...byEndpoint.values()]];
  }
}

function judge(seen: Observations, mac: Mac, a: Use, b: Use): Claim | Remark | undefined {
  const [here, there] = [addressText(a.direction.from), addressText(b.direction.from)];
  const isConcurrent = firstOf(a) < lastOf(b) && firstOf(b) < lastOf(a);
  const misdirected = [...misdirectedAnswers(a, b), ...misdirectedAnswers(b, a)];
  const isCutOff = [a, b].some(
    ({ direction }) => isFailing(seen, direction) && !isUndelivered(seen, direction),
  );
  const isRouter =
    isVirtualRouter(mac) || [...a.streams, ...b.streams].some(({ ttl }) => hasPassedRouter(ttl));
  const isHarmful = misdirected.length > 0 || isCutOff;
  if (!areDifferentHosts(a, b) || !(isHarmful || (isConcurrent && !isRouter))) {
    if (isConcurrent || isRouter) return undefined;
    return {
      direction: b.direction,
      note: `The MAC address ${macText(mac)} moved between ${here} and ${there}.`,
    };
  }
  const lost = sum(misdirected, ({ packets }) => packets);
  const effect = lost > 0 ? ', so answers for one go to the other' : '';
  return {
    direction: b.direction,
    related: [a.direction, ...misdirected.flatMap(({ direction }) => direction ?? [])],
    confidence: lost > 0 ? 'sure' : 'likely',
    at: 'sender',
    weight: sum([...a.streams, ...b.streams], ({ packets }) => packets),
    summary: `The MAC address ${macText(mac)} is behind both ${here} (as ${hostsText(a)}) and ${there} (as ${hostsText(b)})${effect}.`,
    evidence: [
      evidence(a.direction, packetsOf(a.streams), `frames from it through ${here}`),
      evidence(b.direction, packetsOf(b.streams), `frames from it through ${there}`),
      ...(lost > 0
        ? [
            evidence(
              a.direction,
              packetsOf(misdirected),
              `${counted(lost, 'answer')} sent to the wrong endpoint`,
            ),
          ]
        : []),
    ],
    steps: [
      {
        text: `On ${here} and ${there}, and on the hosts behind them, find the device that has it. Clones often share one:`,
        command: `ip -br link | grep -i ${macText(mac)}`,
      },
      {
        text: 'Give one of the two an address of its own:',
        command: 'ip link set THAT_DEVICE address NEW_MAC',
      },
    ],
  };
}

/** Linux drops a frame that comes out of a tunnel with the tunnel device's own address as its source. */
function* sentToItself(seen: Observations, direction: Direction): Generator<Claim> {
  if (seen.isProven(direction) || isUndelivered(seen, direction)) return;
  const streams = ignoredIn(seen, direction).filter(
    (each) => each.sourceMac !== 0 && each.sourceMac === each.destinationMac,
  );
  if (countIgnored(streams) < ENOUGH) return;
  const { from, to } = endsOf(direction);
  const mac = macText((streams[0] as Stream).sourceMac);
  yield {
    direction,
    confidence: 'likely',
    at: 'receiver',
    weight: countIgnored(streams),
    summary: `${from} sends frames both from and to ${mac}, so it and ${to} have one MAC address. ${to} drops them as its own.`,
    evidence: [ignoredEvidence(direction, streams)],
    steps: [
      {
        text: `On ${from} and ${to}, confirm it. Cloned machines often share an address:`,
        command: `ip -br link | grep -i ${mac}`,
      },
      {
        text: 'Give one of the two an address of its own:',
        command: `ip link set ${tunnelDevice(seen, direction.from)} address NEW_MAC`,
      },
    ],
  };
}

/** Whether they use different IP addresses of one family, and have none in common. */
function areDifferentHosts(a: Use, b: Use): boolean {
  const addresses = new Set(a.streams.map(({ source }) => source));
  const versions = new Set([...addresses].map(versionOf));
  return (
    b.streams.every(({ source }) => !addresses.has(source)) &&
    b.streams.some(({ source }) => versions.has(versionOf(source)))
  );
}

/** Answers to `asker`'s requests that went to the other endpoint alone, and that nothing shows to have got through. */
function misdirectedAnswers(asker: Use, other: Use): Stream[] {
  return asker.streams
    .flatMap((stream) => stream.opposites())
    .filter(
      (each) =>
        each.direction?.to === other.direction.from &&
        each.answers > 0 &&
        each.answered === 0 &&
        !each.isFlooded,
    );
}

function firstOf({ streams }: Use): number {
  return streams.reduce((first, { firstPacket }) => Math.min(first, firstPacket), Number.POSITIVE_INFINITY);
}

function lastOf({ streams }: Use): number {
  return streams.reduce((last, { lastPacket }) => Math.max(last, lastPacket), 0);
}

function hostsText({ streams }: Use): string {
  return listed([...new Set(streams.map(({ source }) => source))].map(addressText), 2);
}
