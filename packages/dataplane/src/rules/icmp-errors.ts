// ICMP errors for the sender of a classified packet, unless the rules forbid one. They come from the
// packet's destination, as a tunnel has no address in the overlay.

import { add, finish, type Meter, pseudoHeaderSum } from '@underpass/checksum';
import { ethernet, icmp, ip as ipHeader, Protocol } from '@underpass/codecs/wire';
import type { Arena } from '../arena.ts';
import type { Packet } from '../packet.ts';

/** `mtu` is for the sender's IP packets. */
export function tooBigReply(arena: Arena, packet: Packet, mtu: number, meter: Meter): Packet | undefined {
  return errorReply(arena, packet, meter, (at) => icmp.writeTooBig(arena.view, at, packet.ip.version, mtu));
}

export function unreachableReply(
  arena: Arena,
  packet: Packet,
  what: icmp.Unreachable,
  meter: Meter,
): Packet | undefined {
  return errorReply(arena, packet, meter, (at) =>
    icmp.writeUnreachable(arena.view, at, packet.ip.version, what),
  );
}

function errorReply(
  arena: Arena,
  packet: Packet,
  meter: Meter,
  writeHeader: (at: number) => void,
): Packet | undefined {
  if (!deservesError(packet)) return undefined;
  const { bytes, view } = arena;
  const { version, start, end, source, destination, addressLength } = packet.ip;
  const linkLength = start - packet.start;
  const headers = ipHeader.headerLength(version) + icmp.HEADER_LENGTH;
  const quoted = Math.min(end - start, icmp.maxErrorLength(version) - headers);
  if (!arena.fits(1, linkLength + headers + quoted)) return undefined;
  const reply = arena.allocate(linkLength + headers + quoted, packet.kind, packet.id);

  if (linkLength > 0) {
    bytes.copyWithin(reply.start, packet.start, start);
    copySwapped(
      bytes,
      reply.start,
      packet.start,
      packet.start + ethernet.Field.source,
      ethernet.ADDRESS_LENGTH,
    );
  }
  const network = reply.start + linkLength;
  const addresses = network + ipHeader.addressesField(version);
  const protocol = version === 4 ? Protocol.icmp : Protocol.icmpv6;
  copySwapped(bytes, addresses, source, destination, addressLength);
  ipHeader.write(
    view,
    network,
    { version, trafficClass: 0, ttl: ipHeader.DEFAULT_TTL, protocol },
    headers + quoted,
  );

  const message = network + ipHeader.headerLength(version);
  writeHeader(message);
  bytes.copyWithin(message + icmp.HEADER_LENGTH, start, start + quoted);
  const pseudoHeader =
    version === 4 ? 0 : pseudoHeaderSum(arena.sum(addresses, message, meter), protocol, reply.end - message);
  view.setUint16(
    message + icmp.Field.checksum,
    finish(add(pseudoHeader, arena.sum(message, reply.end, meter))),
  );
  return reply;
}

/** RFC 1122, section 3.2.2, and RFC 4443, section 2.4. A multicast address cannot be the error's source. */
export function deservesError({ ip, view, kind, start, memory }: Packet): boolean {
  if (ip.version === 0 || (ip.version === 4 && ip.fragment === 'later')) return false;
  const firstMulticastByte = ip.version === 4 ? 0xe0 : 0xff;
  if (Math.max(view.getUint8(ip.source), view.getUint8(ip.destination)) >= firstMulticastByte) return false;
  if (kind === 'ethernet' && ethernet.isForGroup(view, start)) return false;
  if (memory.bytes.subarray(ip.source, ip.destination).every((byte) => byte === 0)) return false;
  const isIcmp =
    ip.protocol === (ip.version === 4 ? Protocol.icmp : Protocol.icmpv6) && ip.fragment !== 'later';
  return !isIcmp || ip.transport >= ip.end || !icmp.isError(ip.version, view.getUint8(ip.transport));
}

function copySwapped(bytes: Uint8Array, to: number, first: number, second: number, length: number): void {
  bytes.copyWithin(to, second, second + length);
  bytes.copyWithin(to + length, first, first + length);
}
