// What an interface makes of the sum that it took on input (the zero-pass paper, sections 3.1 and 4.1).
// Each function takes a `complete` packet from its IP header on, and reads headers only.

import { add, atOffset, finish, type Meter, pseudoHeaderSum, subtract, VALID } from '@underpass/checksum';
import { type IpLayout, icmp, Protocol, transport, udp, zeroPass } from '@underpass/codecs/wire';
import { addressSum, type Packet } from '@underpass/dataplane';

/** Fills `packet.ip`, and returns where the outermost transport checksum lies, or 0 if there is none. */
export function findChecksumField(packet: Packet): number {
  const { ip, view } = packet;
  if (ip.parse(view, packet.start, packet.end) !== 'ok' || ip.fragment !== 'whole') return 0;
  if (ip.protocol === Protocol.icmp || ip.protocol === Protocol.icmpv6) {
    return ip.transport + icmp.HEADER_LENGTH <= ip.end ? ip.transport + icmp.Field.checksum : 0;
  }
  return transport.headerLength(view, ip) > 0 ? ip.transport + transport.checksumOffset(ip.protocol) : 0;
}

/**
 * Turns the sum of the packet that `packet.ip` describes into that of its transport segment and
 * pseudo-header. The addresses count in both, so they are never read.
 */
export function adjustedSum(packet: Packet, meter: Meter): number {
  const { ip, memory } = packet;
  const end = transport.coveredEnd(packet.view, ip);
  if (ip.protocol === Protocol.icmp) return packet.sumOf(ip.transport, end, meter);
  const fixedFields = memory.sum(ip.start, ip.source, meter);
  const extensions = memory.sum(ip.destination + ip.addressLength, ip.transport, meter);
  const surplus = atOffset(memory.sum(end, packet.end, meter), end - ip.start);
  const covered = subtract(packet.sum, add(add(fixedFields, extensions), surplus));
  return pseudoHeaderSum(add(covered, addressChange(packet, ip, meter)), ip.protocol, end - ip.transport);
}

/** Under source routing or Mobile IPv6, the pseudo-header holds other addresses than the header does. */
function addressChange(packet: Packet, ip: IpLayout, meter: Meter): number {
  if (ip.homeSource === ip.source && ip.finalDestination === ip.destination) return 0;
  const inHeader = packet.memory.sum(ip.source, ip.destination + ip.addressLength, meter);
  return subtract(addressSum(packet, ip, meter), inHeader);
}

/**
 * Writes at `offset` whatever makes the outermost checksum right. Where the sender derived that one by
 * Local Checksum Offload, the offset names the inner field, and the value is the inner checksum.
 * Returns false for a fragment, a damaged header, or an offset that the checksum does not cover.
 */
export function insertChecksum(packet: Packet, offset: number, meter: Meter): boolean {
  const { ip, view } = packet;
  const outermost = findChecksumField(packet);
  const field = offset === zeroPass.PARSE_FOR_IT ? outermost : packet.start + offset;
  if (outermost === 0 || field < ip.transport || field + 2 > transport.coveredEnd(view, ip)) return false;

  // The sender left either form of zero there: the one to write if the result is zero.
  const placeholder = view.getUint16(field);
  const rest = subtract(atOffset(adjustedSum(packet, meter), field - ip.start), placeholder);
  packet.rewrite(field, finish(rest) || (placeholder === 0 ? 0 : VALID));
  return true;
}

/** Whether the outermost TCP or UDP checksum is present and right. */
export function hasValidChecksum(packet: Packet, meter: Meter): boolean {
  const { ip, view } = packet;
  if (findChecksumField(packet) === 0) return false;
  const isAbsent = ip.protocol === Protocol.udp && view.getUint16(ip.transport + udp.Field.checksum) === 0;
  return !isAbsent && adjustedSum(packet, meter) === VALID;
}

/** The one pass over a packet, which an interface makes as the bytes stream in. */
export function sumOnInput(packet: Packet, meter: Meter): void {
  packet.setComplete(packet.memory.sum(packet.start, packet.end, meter));
}

/** Marks the field `offset` bytes after `start` as left to the first hop. */
export function defer(packet: Packet, start: number, offset: number): void {
  packet.setPartial(start, offset);
  packet.checksum = 'deferred';
}

/** Of a `deferred` packet's field, from its first byte. */
export function deferredOffset(packet: Packet): number {
  return packet.checksumStart + packet.checksumOffset - packet.start;
}
