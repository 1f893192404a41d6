import { randomUUID } from 'node:crypto';
import {
  Batch,
  type ChecksumState,
  DROP_REASONS,
  type Packet,
  PLANES,
  type PlaneName,
} from '@underpass/dataplane';
import {
  type BytesSummed,
  type Frame,
  forEachPacket,
  type Hop,
  PARTIES,
  snapshotOf,
} from '@underpass/fabric';
import { dissect, type PacketOptions } from '@underpass/inspect';
import type { Journey, JourneyHop, PacketRequest } from '../../api/packets.ts';
import { arithmeticOf } from '../../workbench/packets/arithmetic.ts';
import { judgeBytes } from '../../workbench/packets/findings.ts';
import type { Carried } from '../../workbench/packets/first-header.ts';
import { toMicrosecond } from '../latency.ts';
import { Sender, type SendOptions } from '../sender.ts';
import type { Outcome } from '../ticket.ts';
import type { Traffic } from '../traffic.ts';
import { givenPackets, packetFor } from './input.ts';

const toHex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex');
const framesAsHex = (frames: readonly Frame[] = []): string[] => frames.map(({ bytes }) => toHex(bytes));

function totalSummed(parts: readonly (BytesSummed | undefined)[]): Journey['bytesSummed'] {
  const total = { senderHost: 0, senderNic: 0, box: 0, receiverNic: 0, receiverHost: 0 };
  for (const part of parts) for (const party of PARTIES) total[party] += part?.[party] ?? 0;
  return total;
}

const startOf = ({ kind }: NonNullable<Hop['packet']>): PacketOptions => ({
  link: kind === 'ipv4' || kind === 'ipv6' ? 'ip' : kind,
});

/** The states have Linux's names, some of which mislead a newcomer. */
const STATES_IN_WORDS: Readonly<Record<ChecksumState, string>> = {
  final: 'finished',
  partial: 'unfinished',
  deferred: 'left to next hop',
  none: 'not verified',
  complete: 'sum known',
  unnecessary: 'verified',
};

function describeHop(hop: Hop): JourneyHop {
  const { service, site, step, notes = [], count, packet, reason } = hop;
  return {
    service,
    site,
    step,
    notes,
    count,
    hex: packet?.hex ?? '',
    layers: packet ? dissect(Buffer.from(packet.hex, 'hex'), startOf(packet)) : [],
    checksum: packet?.checksum ?? {},
    stateInWords: packet && STATES_IN_WORDS[packet.checksum.state],
    bytesSummed: totalSummed([hop.summed]),
    reason,
  };
}

/** Only the two ends are judged: between them, checksums are rightly unfinished. */
function describeHops(hops: readonly Hop[], isDelivered: boolean): Pick<Journey, 'hops' | 'verdict'> {
  let verdict = 'good';
  const described = hops.map(describeHop).map((hop, index, all): JourneyHop => {
    const packet = hops[index]?.packet;
    const isEnd = index === 0 || (isDelivered && index === hops.length - 1);
    const judged = packet && isEnd ? judgeBytes(Buffer.from(packet.hex, 'hex'), startOf(packet)) : undefined;
    verdict = judged?.verdict ?? verdict;
    return { ...hop, checksums: judged?.checksums, arithmetic: arithmeticOf(all[index - 1], hop) };
  });
  return { hops: described, verdict };
}

function deliveredPieces({ message }: Outcome): string[] {
  const pieces: string[] = [];
  if (message === undefined) return pieces;
  forEachPacket(message.packets, (_id, start, end) =>
    pieces.push(toHex(message.packets.subarray(start, end))),
  );
  return pieces;
}

/**
 * Compact LISP derives its outer checksum from the packet's own. So a packet that was sent with a wrong one is
 * dropped for the outer checksum, although the tunnel is not at fault.
 */
function withTrueCause(journey: Journey): Journey {
  const { reason, plane, hops } = journey;
  if (reason !== 'bad-outer-checksum' || !plane || !PLANES[plane].omitsInnerChecksum) return journey;
  const wrong = hops[0]?.checksums?.find(({ layer, verdict }) => verdict === 'bad' && layer !== 'ipv4');
  if (wrong === undefined) return journey;
  const explanation = `The packet was sent with a wrong ${wrong.layer.toUpperCase()} checksum. Compact LISP derives the outer checksum from it, so the receiver found that one wrong too.`;
  return { ...journey, explanation, faultHop: 0 };
}

function describeJourney(
  sender: Sender,
  offer: Hop,
  outcome: Outcome,
  offered: readonly PlaneName[],
): Journey {
  const { route, tally } = sender;
  const envelope = outcome.message?.envelope;
  const hops = [offer, ...(envelope?.trace?.hops ?? [])];
  const reason = outcome.delivers(0) ? undefined : (outcome.drops[0] ?? 'lost');
  return {
    id: randomUUID(),
    sentAt: new Date(Date.now() - outcome.latencyMs).toISOString(),
    outcome: reason === undefined ? 'delivered' : 'dropped',
    reason,
    explanation: reason && DROP_REASONS[reason],
    from: route.from,
    to: envelope?.to || route.to,
    plane: envelope?.plane,
    negotiation: envelope?.trace?.negotiation ?? { offered, accepted: [] },
    sent: offer.packet?.hex ?? '',
    wire: framesAsHex(envelope?.wire),
    delivered: deliveredPieces(outcome),
    replies: framesAsHex(envelope?.replies),
    bytesSummed: totalSummed(hops.map(({ summed }) => summed)),
    notices: [...tally.notices],
    latencyMs: toMicrosecond(outcome.latencyMs),
    ...describeHops(hops, reason === undefined),
  };
}

/** Sends a classified packet alone, with a trace. It has left the arena when this returns. */
export async function tracePacket(
  traffic: Traffic,
  sender: Sender,
  packet: Packet,
  onArrival: SendOptions['onArrival'],
  notes: readonly string[] = [],
): Promise<Journey> {
  const { route } = sender;
  const offered = route.program === 'endpoint' ? [] : (traffic.topology.sites.get(route.from)?.planes ?? []);
  const note =
    packet.checksum === 'partial'
      ? 'The checksum field holds only its seed, as a host stack hands it down.'
      : 'The packet keeps the checksums that it has.';
  const offer = {
    service: 'console',
    site: route.from,
    step: 'send',
    notes: [...notes, note],
    count: 1,
    packet: snapshotOf(packet),
  };
  const batch = new Batch();
  batch.add(packet);
  const options = { recordWire: true, trace: true, onArrival };
  const outcome = await new Promise<Outcome>((resolve) =>
    sender.send(batch, sender.partitionOf(packet), resolve, options),
  );
  return traffic.journeys.keep(withTrueCause(describeJourney(sender, offer, outcome, offered)));
}

/** The packet counts as delivered once it reaches the site. A program that has its address gets it too. */
async function sendPacket(traffic: Traffic, request: PacketRequest, given?: Carried): Promise<Journey> {
  const sender = new Sender(traffic, traffic.route(request));
  while (!sender.hasRoom()) await sender.news();
  const notes = given?.stripped ? [`Its ${given.stripped} header stays behind, as at a router.`] : [];
  const packet = packetFor(traffic, request, given);
  return tracePacket(traffic, sender, packet, (message) => traffic.hosts.deliver(message), notes);
}

/** Sends what a request describes. Several pasted packets go one after the other. */
export async function sendPackets(traffic: Traffic, request: PacketRequest): Promise<Journey> {
  const [first, ...others] = request.hex === undefined ? [] : givenPackets(request, request.hex);
  const journey = await sendPacket(traffic, request, first);
  const more: Journey[] = [];
  for (const given of others) more.push(await sendPacket(traffic, request, given));
  return more.length === 0 ? journey : traffic.journeys.keep({ ...journey, more });
}
