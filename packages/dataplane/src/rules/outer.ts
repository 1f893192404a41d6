// The outer IP and transport headers of a tunnel packet, on the way out.

import { finish, fold, join, pseudoHeaderSum } from '@underpass/checksum';
import { gre, ip, ipv4, ipv6, Protocol, tcp, udp } from '@underpass/codecs/wire';
import type { Departure } from '../departure.ts';
import { completeChecksum, finishAt, localSum } from '../offload/checksum.ts';
import { canOffload } from '../offload/plan.ts';
import type { Packet } from '../packet.ts';
import type { Tunnel } from '../tunnel.ts';

/**
 * Pushes UDP if the plane has it, then IP, and sees to the outer checksum. If the packet is `partial`,
 * its inner checksum is the one to offload. Whatever the NIC cannot do is done here.
 */
export function pushOuter(packet: Packet, tunnel: Tunnel, departure: Departure): void {
  const { protocol } = tunnel.plane;
  const { nic } = tunnel.site;
  if (protocol === Protocol.udp) {
    udp.write(packet.view, packet.push(udp.HEADER_LENGTH), departure.sourcePort, tunnel.port, packet.length);
  }
  const header = packet.start;
  if (tunnel.version === 4) pushIpv4(packet, tunnel, departure);
  else pushIpv6(packet, tunnel, departure);

  const offloadsInner = packet.checksum === 'partial';
  const isDeferred = nic.zeroPass && tunnel.outerChecksum && protocol !== Protocol.gre;
  if (tunnel.outerChecksum) {
    const offset = checksumOffset(protocol);
    const isDerived = offloadsInner || departure.knownStart > 0;
    if (isDerived || !isDeferred)
      packet.view.setUint16(header + offset, seed(packet, header, tunnel, departure));
    if (isDerived)
      packet.view.setUint16(header + offset, finishAt(derivedSum(packet, header, departure), offset));
    else packet.setPartial(header, offset);
  }
  if (packet.checksum !== 'partial') return;

  if (isDeferred) defer(packet);
  else if (offloadsInner ? nic.tx !== 'generic' : !canOffload(nic, protocol))
    completeChecksum(packet, departure.meter);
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
function pushIpv4(packet: Packet, tunnel: Tunnel, { trafficClass, ttl }: Departure): void {
  const { view } = packet;
  const at = packet.push(ipv4.HEADER_LENGTH);
  const first = ipv4.PLAIN_FIRST_WORD | trafficClass;
  const length = ip.lengthField(packet.length);
  const ttlAndProtocol = (ttl << 8) | tunnel.plane.protocol;
  const checksum = finish(fold(first + length + ipv4.DONT_FRAGMENT + ttlAndProtocol + tunnel.addressSum));
  view.setInt32(at, (first << 16) | length);
  view.setInt32(at + ipv4.Field.identification, ipv4.DONT_FRAGMENT);
  view.setInt32(at + ipv4.Field.ttl, (ttlAndProtocol << 16) | checksum);
  view.setInt32(at + ipv4.Field.source, tunnel.addresses.getInt32(0));
  view.setInt32(at + ipv4.Field.destination, tunnel.addresses.getInt32(ipv4.ADDRESS_LENGTH));
  packet.kind = 'ipv4';
}

/** The flow label carries the flow's entropy too (RFC 6438). */
function pushIpv6(packet: Packet, tunnel: Tunnel, { trafficClass, ttl }: Departure): void {
  const { view } = packet;
  const length = ip.lengthField(packet.length);
  const at = packet.push(ipv6.HEADER_LENGTH);
  view.setInt32(at, (6 << 28) | (trafficClass << 20) | (packet.flowHash & ipv6.FLOW_LABEL));
  view.setInt32(at + ipv6.Field.payloadLength, (length << 16) | (tunnel.plane.protocol << 8) | ttl);
  for (let offset = 0; offset < 2 * ipv6.ADDRESS_LENGTH; offset += 4) {
    view.setInt32(at + ipv6.Field.source + offset, tunnel.addresses.getInt32(offset));
  }
  packet.kind = 'ipv6';
}
