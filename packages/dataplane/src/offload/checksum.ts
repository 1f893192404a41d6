// Writing and verifying checksums. Hosts and NICs run the same code, each against its own meter.

import {
  add,
  finish,
  finishUdp,
  join,
  type Meter,
  pseudoHeaderSum,
  VALID,
  validSegmentSum,
} from '@underpass/checksum';
import { type IpLayout, Protocol, sctp, transport, udp } from '@underpass/codecs/wire';
import type { Packet } from '../packet.ts';

/** The sum of the pseudo-header's two addresses. */
export function addressSum({ memory }: Packet, ip: IpLayout, meter: Meter): number {
  const { homeSource: source, finalDestination, addressLength } = ip;
  if (finalDestination === source + addressLength)
    return memory.sum(source, source + 2 * addressLength, meter);
  meter.bytes += 2 * addressLength;
  return transport.addressSum(memory.view, ip);
}

/** A generic offload knows no protocols, so it knows UDP by where the field lies. */
export function finishAt(sum: number, checksumOffset: number): number {
  return checksumOffset === udp.Field.checksum ? finishUdp(sum) : finish(sum);
}

/** Turns a `partial` packet into a `final` one, as a generic offload does: it sums to the last byte. */
export function completeChecksum(packet: Packet, meter: Meter): void {
  writeChecksum(packet, packet.end, meter);
}

/** As `completeChecksum` for a classified packet, by a stack that knows the protocol and its length. */
export function completeInSoftware(packet: Packet, meter: Meter): void {
  const { ip, view } = packet;
  if (!isPartialTransport(packet)) {
    completeChecksum(packet, meter);
  } else if (ip.protocol === Protocol.sctp) {
    const crc = sctp.checksum(packet.memory.bytes, ip.transport, ip.end);
    view.setUint32(ip.transport + sctp.Field.checksum, crc, true);
    packet.checksum = 'final';
  } else {
    writeChecksum(packet, transport.coveredEnd(view, ip), meter);
  }
}

/** Whether the unfinished checksum is that of the classified packet's own transport header. */
export function isPartialTransport(packet: Packet): boolean {
  return (
    packet.checksum === 'partial' && packet.ip.version !== 0 && packet.checksumStart === packet.ip.transport
  );
}

/**
 * Local Checksum Offload: what the bytes from `start` to the end of a `partial` packet will add up to
 * once its checksum is written. Only the bytes before `checksumStart` are read.
 */
export function localSum(packet: Packet, start: number, meter: Meter): number {
  const seed = packet.view.getUint16(packet.checksumStart + packet.checksumOffset);
  const head = packet.memory.sum(start, packet.checksumStart, meter);
  return join(head, packet.checksumStart - start, validSegmentSum(seed));
}

/** `absent`: nothing that a ones' complement sum can judge, as in a fragment or UDP without a checksum. */
export type TransportVerdict = 'good' | 'bad' | 'absent';

/** Judges the TCP or UDP checksum of the packet that `ip` describes, with what is known of its sum. */
export function verifyTransport(packet: Packet, ip: IpLayout, meter: Meter): TransportVerdict {
  const { view } = packet;
  if (transport.headerLength(view, ip) === 0 || ip.hasUnknownRoute) return 'absent';
  if (ip.protocol === Protocol.udp && view.getUint16(ip.transport + udp.Field.checksum) === 0)
    return 'absent';
  if (packet.verified > 0) return 'good';
  const end = transport.coveredEnd(view, ip);
  const pseudoHeader = pseudoHeaderSum(addressSum(packet, ip, meter), ip.protocol, end - ip.transport);
  return add(pseudoHeader, packet.sumOf(ip.transport, end, meter)) === VALID ? 'good' : 'bad';
}

function writeChecksum(packet: Packet, end: number, meter: Meter): void {
  const { checksumStart, checksumOffset } = packet;
  const sum = packet.memory.sum(checksumStart, end, meter);
  packet.view.setUint16(checksumStart + checksumOffset, finishAt(sum, checksumOffset));
  packet.checksum = 'final';
}
