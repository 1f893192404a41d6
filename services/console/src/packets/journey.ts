import { randomUUID } from 'node:crypto';
import { Batch, DROP_REASONS, type Packet, type PlaneName } from '@underpass/dataplane';
import {
  type BytesSummed,
  type Frame,
  forEachPacket,
  type Hop,
  PARTIES,
  snapshotOf,
} from '@underpass/fabric';
import { dissect } from '@underpass/inspect';
import type { Journey, JourneyHop, PacketRequest } from '../api/packets.ts';
import { toMicrosecond } from '../traffic/latency.ts';
import type { Route } from '../traffic/route.ts';
import { Sender, type SendOptions } from '../traffic/sender.ts';
import type { Outcome } from '../traffic/ticket.ts';
import type { Traffic } from '../traffic/traffic.ts';
import { packetFor } from './input.ts';

const toHex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex');
const framesAsHex = (frames: readonly Frame[] = []): string[] => frames.map(({ bytes }) => toHex(bytes));

function totalSummed(parts: readonly (BytesSummed | undefined)[]): Journey['bytesSummed'] {
  const total = { senderHost: 0, senderNic: 0, receiverNic: 0, receiverHost: 0 };
  for (const part of parts) for (const party of PARTIES) total[party] += part?.[party] ?? 0;
  return total;
}

function layersOf({ hex, kind }: NonNullable<Hop['packet']>): JourneyHop['layers'] {
  return dissect(Buffer.from(hex, 'hex'), { link: kind === 'ipv4' || kind === 'ipv6' ? 'ip' : kind });
}

function describeHop(hop: Hop): JourneyHop {
  const { service, site, step, notes = [], count, packet, reason } = hop;
  return {
    service,
    site,
    step,
    notes,
    count,
    hex: packet?.hex ?? '',
    layers: packet ? layersOf(packet) : [],
    checksum: packet?.checksum ?? {},
    bytesSummed: totalSummed([hop.summed]),
    reason,
  };
}

function deliveredPieces({ message }: Outcome): string[] {
  const pieces: string[] = [];
  if (message === undefined) return pieces;
  forEachPacket(message.packets, (_id, start, end) =>
    pieces.push(toHex(message.packets.subarray(start, end))),
  );
  return pieces;
}

function describeJourney(route: Route, offer: Hop, outcome: Outcome, offered: readonly PlaneName[]): Journey {
  const envelope = outcome.message?.envelope;
  const hops = [offer, ...(envelope?.trace?.hops ?? [])];
  const [reason] = outcome.drops;
  return {
    id: randomUUID(),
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
    latencyMs: toMicrosecond(outcome.latencyMs),
    hops: hops.map(describeHop),
  };
}

/** Sends a classified packet alone, with a trace. It has left the arena when this returns. */
export async function tracePacket(
  traffic: Traffic,
  sender: Sender,
  packet: Packet,
  onArrival: SendOptions['onArrival'],
): Promise<Journey> {
  const { route } = sender;
  const offered = traffic.topology.sites.get(route.from)?.planes ?? [];
  const note =
    packet.checksum === 'partial'
      ? 'The checksum field holds only its seed, as a host stack hands it down.'
      : 'The packet keeps the checksums that it has.';
  const offer = {
    service: 'console',
    site: route.from,
    step: 'send',
    notes: [note],
    count: 1,
    packet: snapshotOf(packet),
  };
  const batch = new Batch();
  batch.add(packet);
  const options = { recordWire: true, trace: true, onArrival };
  const outcome = await new Promise<Outcome>((resolve) =>
    sender.send(batch, sender.partitionOf(packet), resolve, options),
  );
  return describeJourney(route, offer, outcome, offered);
}

/** The packet counts as delivered once it reaches the site. A program that has its address gets it too. */
export async function sendPacket(traffic: Traffic, request: PacketRequest): Promise<Journey> {
  const sender = new Sender(traffic, traffic.route(request));
  while (!sender.hasRoom()) await sender.news();
  return tracePacket(traffic, sender, packetFor(traffic, request), (message) =>
    traffic.hosts.deliver(message),
  );
}
