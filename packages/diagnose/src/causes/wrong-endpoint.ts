import { counted } from '@underpass/analysis/wording';
import { captureOtherEnd, deviceTypeOf, showTunnel, tunnelDevice } from '../commands.ts';
import { type Address, addressText, isMulticast, macText } from '../observations/address.ts';
import type { Direction, Stream } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { entryOf, sum } from '../observations/tally.ts';
import type { Step } from '../report.ts';
import { endsOf, targetsText } from '../wording.ts';
import { type Cause, type Claim, evidence } from './cause.ts';
import { ENOUGH, expectsAnswer, packetsOf, refusalsOf } from './signs.ts';

/**
 * Packets for a host go to one endpoint, while that host's own packets come from another. Anycast endpoints do this
 * on purpose, so it is a fault only if nothing shows that the packets get to the host.
 */
export const wrongEndpoint: Cause = {
  name: 'wrong-endpoint',
  explains: 'all',
  *find(seen) {
    for (const direction of seen.directions) {
      if (isMulticast(direction.to)) continue;
      const byTarget = new Map<Address, Stream[]>();
      for (const stream of seen.streamsIn(direction)) entryOf(byTarget, stream.target, () => []).push(stream);
      const strays = [...byTarget.values()].flatMap((streams) => straysAmong(seen, direction, streams) ?? []);
      const [first] = strays;
      const streams = strays.flatMap((each) =>
        each.heard.direction === first?.heard.direction ? each.streams : [],
      );
      if (first && sum(streams, ({ packets }) => packets) >= ENOUGH)
        yield claim(seen, direction, streams, first.heard);
    }
  },
};

/** `streams` all go to one host. Returns those that miss it, and the stream in which it was last heard. */
function straysAmong(
  seen: Observations,
  direction: Direction,
  streams: Stream[],
): { streams: Stream[]; heard: Stream } | undefined {
  const { sent } = seen.host(direction.capture, (streams[0] as Stream).target);
  const incoming = sent.filter(
    (each) => each.direction?.to === direction.from && each.direction.plane === direction.plane,
  );
  const lastRight = incoming.reduce(
    (last, each) => (each.direction?.from === direction.to ? Math.max(last, each.lastPacket) : last),
    0,
  );
  const heard = incoming
    .filter((each) => each.firstPacket > lastRight)
    .sort((a, b) => a.firstPacket - b.firstPacket)[0];
  const peer = heard?.direction?.from;
  if (!heard || peer === undefined) return undefined;
  const since = lastRight > 0 ? heard.firstTime : 0;
  const back = seen.between(direction.from, peer);
  const isPutRight = back.some((other) =>
    seen.streamsIn(other).some(({ target }) => target === heard.source),
  );
  if (isPutRight || streams.some(({ answeredAt }) => answeredAt >= since) || arrivesAt(seen, direction, peer))
    return undefined;
  const mayWork = direction.provenAt >= since;
  const strays = streams.filter(
    (each) =>
      each.lastTime >= since &&
      (each.ignored > 0 && expectsAnswer(each)
        ? !(each.isFlooded && back.length > 0)
        : each.answers > 0 && !mayWork),
  );
  return strays.length > 0 ? { streams: strays, heard } : undefined;
}

/** Whether the other capture was taken at `peer` and holds the direction's packets, whatever their address. */
function arrivesAt(seen: Observations, direction: Direction, peer: Address): boolean {
  if (!seen.hasArrived(direction) || refusalsOf(direction).length > 0) return false;
  const receiver = direction.delivery ? 1 - direction.capture : direction.capture;
  return seen.homeOf(receiver).has(peer) || direction.twin?.to !== direction.to;
}

function claim(seen: Observations, direction: Direction, streams: Stream[], heard: Stream): Claim {
  const { from, to } = endsOf(direction);
  const incoming = heard.direction as Direction;
  const peer = addressText(incoming.from);
  const count = sum(streams, ({ packets }) => packets);
  const isKnownToFail =
    seen.captures.length > 1 ||
    refusalsOf(direction).length > 0 ||
    streams.some(({ ignored }) => ignored > 0);
  return {
    direction,
    related: [incoming],
    confidence: isKnownToFail ? 'sure' : 'likely',
    at: 'sender',
    weight: count,
    summary: `${from} tunnels packets for ${targetsText(streams)} to ${to}, but that host's own packets come from ${peer}.`,
    evidence: [
      evidence(
        incoming,
        packetsOf([heard]),
        `packets from ${addressText(heard.source)}, tunnelled by ${peer}`,
      ),
      evidence(direction, packetsOf(streams), `${counted(count, 'packet')} for it, tunnelled to ${to}`),
    ],
    steps: [
      ...remedy(seen, direction, heard, peer),
      ...(isKnownToFail ? [] : captureOtherEnd(seen, incoming)),
    ],
  };
}

function remedy(seen: Observations, direction: Direction, { sourceMac }: Stream, peer: string): Step[] {
  const { from, to } = endsOf(direction);
  const origin = {
    text: `If a control plane wrote that, correct the address that ${peer} advertises, or it will come back.`,
  };
  if (deviceTypeOf(direction) !== 'vxlan' || sourceMac === 0)
    return [
      {
        text: `On ${from}, change the peer's address from ${to} to ${peer}. To see the tunnel:`,
        command: showTunnel(direction),
      },
      origin,
    ];
  return [
    { text: `On ${from}, find the entry that names ${to}:`, command: `bridge fdb show | grep -w ${to}` },
    {
      text: `Point it at ${peer}:`,
      command: `bridge fdb replace ${macText(sourceMac)} dev ${tunnelDevice(seen, direction.from)} dst ${peer}`,
    },
    origin,
  ];
}
