// The outer IP and transport headers of a tunnel packet, on the way out.

import { finish, finishUdp, fold, join, pseudoHeaderSum } from '@underpass/checksum';
import { gre, ip, ipv4, ipv6, Protocol, tcp, udp } from '@underpass/codecs/wire';
import type { Departure } from '../departure.ts';
import { completeChecksum, finishAt, localSum } from '../offload/checksum.ts';
import { canOffload } from '../offload/plan.ts';
import type { Packet } from '../packet.ts';
import type { Tunnel } from '../tunnel.ts';

/** What is to be done about the outer checksum, in this order. */
const Step = { seed: 1, derive: 2, leave: 4, defer: 8, complete: 16 } as const;
const IN_SOFTWARE = Step.seed | Step.leave | Step.complete;

/**
 * The steps for a packet behind its tunnel header. If it is `partial`, its inner checksum is the one to offload.
 * Whatever the NIC cannot do is the host's.
 */
export function outerSteps(
  packet: Packet,
  { plane, site, outerChecksum }: Tunnel,
  departure: Departure,
): number {
  const { nic } = site;
  const offloadsInner = packet.checksum === 'partial';
  if (!outerChecksum) return offloadsInner && nic.tx !== 'generic' ? Step.complete : 0;
  const isDeferred = nic.zeroPass && plane.protocol !== Protocol.gre;
  if (offloadsInner) {
    const last = nic.tx === 'generic' ? 0 : Step.complete;
    return Step.seed | Step.derive | (isDeferred ? Step.defer : last);
  }
  if (departure.knownStart > 0) return Step.seed | Step.derive;
  if (isDeferred) return Step.leave | Step.defer;
  return canOffload(nic, plane.protocol) ? Step.seed | Step.leave : IN_SOFTWARE;
}

/** Pushes UDP if the plane has it, then IP, and takes the steps for the outer checksum. */
export function pushOuter(packet: Packet, tunnel: Tunnel, departure: Departure, steps: number): void {
  const { view, start, end } = packet;
  const isUdp = tunnel.plane.protocol === Protocol.udp;
  const header = isUdp ? start - udp.HEADER_LENGTH : start;
  if (isUdp) udp.write(view, header, departure.sourcePort, tunnel.port, end - header);
  if (tunnel.version === 4) pushIpv4(packet, header, tunnel, departure);
  else pushIpv6(packet, header, tunnel, departure);
  settleOuterChecksum(packet, header, tunnel, departure, steps);
}

/** Takes the steps for a packet that has all its headers. `header` is its UDP, TCP or GRE header. */
export function settleOuterChecksum(
  packet: Packet,
  header: number,
  tunnel: Tunnel,
  departure: Departure,
  steps: number,
): void {
  if (steps === IN_SOFTWARE && tunnel.plane.protocol === Protocol.udp)
    sumDatagram(packet, header, tunnel, departure);
  else if (steps !== 0) takeSteps(packet, header, tunnel, departure, steps);
}

function takeSteps(
  packet: Packet,
  header: number,
  tunnel: Tunnel,
  departure: Departure,
  steps: number,
): void {
  const { view } = packet;
  const offset = checksumOffset(tunnel.plane.protocol);
  if (steps & Step.seed) view.setUint16(header + offset, seed(packet, header, tunnel, departure));
  if (steps & Step.derive)
    view.setUint16(header + offset, finishAt(derivedSum(packet, header, departure), offset));
  if (steps & Step.leave) packet.setPartial(header, offset);
  if (steps & Step.defer) defer(packet);
  if (steps & Step.complete) completeChecksum(packet, departure.meter);
}

/** The addresses lie straight before the datagram, so one pass takes in both. */
function sumDatagram(packet: Packet, header: number, { version }: Tunnel, { meter }: Departure): void {
  const { end } = packet;
  const sum = packet.memory.sum(packet.start + ip.addressesField(version), end, meter);
  packet.view.setUint16(
    header + udp.Field.checksum,
    finishUdp(pseudoHeaderSum(sum, Protocol.udp, end - header)),
  );
}

function checksumOffset(protocol: number): number {
  if (protocol === Protocol.udp) return udp.Field.checksum;
  return protocol === Protocol.tcp ? tcp.Field.checksum : gre.Field.checksum;
}

function seed(packet: Packet, header: number, { plane, version }: Tunnel, { meter }: Departure): number {
  if (plane.protocol === Protocol.gre) return 0;
  const addresses = packet.memory.sum(packet.start + ip.addressesField(version), header, meter);
  return pseudoHeaderSum(addresses, plane.protocol, packet.end - header);
}

function derivedSum(packet: Packet, header: number, { knownStart, knownSum, meter }: Departure): number {
  if (knownStart === 0) return localSum(packet, header, meter);
  return join(packet.memory.sum(header, knownStart, meter), knownStart - header, knownSum);
}

/**
 * The first-hop receiver writes what makes the outer checksum right. If that was derived by LCO, the
 * value is the inner checksum, so one insertion serves both cases and needs no knowledge of tunnels.
 */
function defer(packet: Packet): void {
  packet.view.setUint16(
    packet.checksumStart + packet.checksumOffset,
    finishAt(0xffff, packet.checksumOffset),
  );
  packet.checksum = 'deferred';
}

/** The header checksum is built from the words as they are written, and the tunnel's own address sum. */
function pushIpv4(packet: Packet, header: number, tunnel: Tunnel, { trafficClass, ttl }: Departure): void {
  const { view } = packet;
  const at = header - ipv4.HEADER_LENGTH;
  const first = ipv4.PLAIN_FIRST_WORD | trafficClass;
  const length = ip.lengthField(packet.end - at);
  const ttlAndProtocol = (ttl << 8) | tunnel.plane.protocol;
  const checksum = finish(fold(first + length + ipv4.DONT_FRAGMENT + ttlAndProtocol + tunnel.addressSum));
  view.setInt32(at, (first << 16) | length);
  view.setInt32(at + ipv4.Field.identification, ipv4.DONT_FRAGMENT);
  view.setInt32(at + ipv4.Field.ttl, (ttlAndProtocol << 16) | checksum);
  view.setInt32(at + ipv4.Field.source, tunnel.addresses.getInt32(0));
  view.setInt32(at + ipv4.Field.destination, tunnel.addresses.getInt32(ipv4.ADDRESS_LENGTH));
  packet.start = at;
  packet.kind = 'ipv4';
}

/** The flow label carries the flow's entropy too (RFC 6438). */
function pushIpv6(packet: Packet, header: number, tunnel: Tunnel, { trafficClass, ttl }: Departure): void {
  const { view } = packet;
  const length = ip.lengthField(packet.end - header);
  const at = header - ipv6.HEADER_LENGTH;
  view.setInt32(at, (6 << 28) | (trafficClass << 20) | (packet.flowHash & ipv6.FLOW_LABEL));
  view.setInt32(at + ipv6.Field.payloadLength, (length << 16) | (tunnel.plane.protocol << 8) | ttl);
  for (let offset = 0; offset < 2 * ipv6.ADDRESS_LENGTH; offset += 4) {
    view.setInt32(at + ipv6.Field.source + offset, tunnel.addresses.getInt32(offset));
  }
  packet.start = at;
  packet.kind = 'ipv6';
}
