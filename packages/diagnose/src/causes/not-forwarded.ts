import { counted } from '@underpass/analysis/wording';
import { iptables } from '../commands.ts';
import { type Address, addressText, versionOf } from '../observations/address.ts';
import type { Capture } from '../observations/capture.ts';
import { tunnelDevicesOf } from '../observations/devices.ts';
import type { Direction, Stream } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { entryOf, sum } from '../observations/tally.ts';
import type { Step } from '../report.ts';
import { endsOf, targetsText } from '../wording.ts';
import { type Cause, type Claim, evidence } from './cause.ts';
import { ENOUGH, expectsAnswer, lastDeviceOf, packetsOf } from './signs.ts';

/** In a capture of several devices, packets enter a node and do not leave it. */
export const notForwarded: Cause = {
  name: 'not-forwarded',
  explains: ['unanswered'],
  *find(seen) {
    for (const direction of seen.directions) yield* outOfTunnel(seen, direction);
    for (const capture of seen.captures) yield* intoTunnel(seen, capture);
  },
};

function* outOfTunnel(seen: Observations, direction: Direction): Generator<Claim> {
  const { capture } = direction;
  // pcapng may name several interfaces and give no headings. Then the packets should show on two besides the underlay.
  const lacksHeadings = direction.received === 0 && seen.captureOf(direction).devices.size > 2;
  const stuck = seen.streamsIn(direction).filter((stream) => {
    const copies = stream.copies();
    const stays = lacksHeadings
      ? copies.length === 1 && (copies[0] as Stream).firstPacket > stream.firstPacket
      : stream.heading === 'in' && copies.length > 0 && copies.every(({ heading }) => heading === 'in');
    return (
      stays &&
      isForAnother(seen, capture, stream) &&
      (isIgnored(stream) || isUnheardAnswer(stream, direction))
    );
  });
  const count = sum(stuck, ({ packets }) => packets);
  const [first] = stuck;
  if (!first || count < ENOUGH) return;
  const { to } = endsOf(direction);
  const device = lastDeviceOf(seen, capture, first);
  yield {
    direction,
    confidence: lacksHeadings ? 'possible' : 'sure',
    at: 'receiver',
    device,
    weight: count,
    summary: `Packets for ${targetsText(stuck)} come out of the tunnel on ${to}, and leave by no other device.${device ? ` They were last seen on ${device}.` : ''}`,
    evidence: [
      evidence(
        direction,
        packetsOf(stuck.flatMap((stream) => stream.copies())),
        `${counted(count, 'packet')} out of the tunnel`,
      ),
    ],
    steps: remedies(to, first),
  };
}

function* intoTunnel(seen: Observations, capture: Capture): Generator<Claim> {
  const { index } = capture;
  const own = seen.directions.filter((direction) => direction.capture === index);
  // Unless the inner headers of every tunnel packet were read, a missing one proves nothing.
  if (own.some(({ cutShort, hasBundles }) => cutShort > 0 || hasBundles)) return;
  const tunnelDevices = tunnelDevicesOf(seen, capture);
  // A NAT on the node makes another flow of a packet, but leaves it one of its two addresses.
  const lastSentTo = new Map<Address, number>();
  for (const { target, lastPacket } of own.flatMap((direction) => seen.streamsIn(direction)))
    lastSentTo.set(target, Math.max(lastPacket, lastSentTo.get(target) ?? 0));
  const byTunnel = new Map<Direction | undefined, Stream[]>();
  for (const stream of seen.bareStreams(index)) {
    if (
      !stream.heading ||
      stream.flow.kind === 'neighbour' ||
      !(isIgnored(stream) || isAwaitedAnswer(stream))
    )
      continue;
    if ((lastSentTo.get(stream.target) ?? 0) > stream.firstPacket) continue;
    const copies = stream.copies();
    if (copies.some((copy) => copy.direction || copy.firstPacket < stream.firstPacket)) continue;
    const exit = [stream, ...copies].findLast(({ heading }) => heading === 'out');
    const back = seen.host(index, stream.target).latest?.direction;
    const isTunnelled = back?.received ? true : exit !== undefined && tunnelDevices.has(exit.device);
    const mayBeAll = seen.directions.length === 0 && !exit && isIgnored(stream) && capture.devices.size > 1;
    const stays = !exit || tunnelDevices.has(exit.device);
    if (stays && (isTunnelled || mayBeAll) && isForAnother(seen, index, stream))
      entryOf(byTunnel, back, () => []).push(stream);
  }
  for (const [back, stuck] of byTunnel) {
    const count = sum(stuck, ({ packets }) => packets);
    const first = stuck[0] as Stream;
    if (count < (back ? ENOUGH : ENOUGH + 1)) continue;
    const node = back ? addressText(back.to) : 'the capturing node';
    const device = lastDeviceOf(seen, index, first);
    const entersTunnel = [first, ...first.copies()].some(({ heading }) => heading === 'out');
    yield {
      direction: back ? { from: back.to, to: back.from } : { from: first.source, to: first.target },
      related: back ? [back] : [],
      confidence: back ? 'sure' : 'possible',
      at: 'sender',
      device,
      weight: count,
      summary: `Packets for ${targetsText(stuck)} ${entersTunnel ? `enter the tunnel device of ${node}` : `enter ${node}`}, and no tunnel packet leaves with them.${device ? ` They were last seen on ${device}.` : ''}`,
      evidence: [
        evidence({ capture: index }, packetsOf(stuck), `${counted(count, 'packet')} that went no further`),
      ],
      steps: entersTunnel
        ? [
            {
              text: `On ${node}, look for a missing FDB or neighbour entry:`,
              command: `underpass probe ${addressText(first.target)}`,
            },
          ]
        : remedies(node, first),
    };
  }
}

/** A packet for the node itself is not meant to leave, and one for an absent host cannot. */
function isForAnother(seen: Observations, capture: number, { target, flow, isFlooded }: Stream): boolean {
  const { isLocal, isAbsent } = seen.host(capture, target);
  return !isLocal && !isAbsent && !isFlooded && flow.kind !== 'neighbour';
}

function isIgnored(stream: Stream): boolean {
  return stream.ignored > 0 && expectsAnswer(stream) && stream.opposites().length === 0;
}

function isAwaitedAnswer(stream: Stream): boolean {
  return stream.answers > 0 && stream.opposites().some(({ direction, ignored }) => direction && ignored > 0);
}

/** eBPF can hand a packet to a pod unseen, so answers count only if no connection shows that they get through. */
function isUnheardAnswer(stream: Stream, direction: Direction): boolean {
  return (
    stream.answers > 0 &&
    direction.answered.tcp === 0 &&
    stream.opposites().some((each) => !each.direction && each.heading !== 'out')
  );
}

function remedies(node: string, { source, target }: Pick<Stream, 'source' | 'target'>): Step[] {
  return [
    {
      text: `On ${node}, check that forwarding is on, and that there is a route:`,
      command: `sysctl ${forwardingSetting(target)}; ip route get ${addressText(target)}`,
    },
    {
      text: 'If so, its firewall drops them. To test that, let these two hosts through:',
      command: `${iptables(target)} -I FORWARD -s ${addressText(source)} -d ${addressText(target)} -j ACCEPT`,
    },
  ];
}

function forwardingSetting(address: Address): string {
  return versionOf(address) === 4 ? 'net.ipv4.ip_forward' : 'net.ipv6.conf.all.forwarding';
}
