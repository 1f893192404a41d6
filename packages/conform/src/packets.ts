// Builds IP packets. Nothing here is on a fast path, so each function returns new bytes.

import { add, finish, finishUdp, pseudoHeaderSum, sum } from '@underpass/checksum';
import type { Address } from '@underpass/codecs';
import { icmp, ip, ipv4, ipv6, Protocol, transport, udp } from '@underpass/codecs/wire';

export interface Ends {
  readonly source: Address;
  readonly destination: Address;
}

export interface Markings {
  readonly trafficClass?: number | undefined;
  readonly ttl?: number | undefined;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function versionOf(address: Address): number {
  return address.length === 4 ? 4 : 6;
}

/** Big-endian 16-bit words. */
export function words(...values: number[]): Buffer {
  return Buffer.from(values.flatMap((value) => [(value >> 8) & 0xff, value & 0xff]));
}

export function ipPacket(ends: Ends, protocol: number, payload: Uint8Array, markings: Markings = {}): Buffer {
  const { trafficClass = 0, ttl = ip.DEFAULT_TTL } = markings;
  const version = versionOf(ends.source);
  const bytes = Buffer.concat([
    Buffer.alloc(ip.addressesField(version)),
    ends.source,
    ends.destination,
    payload,
  ]);
  ip.write(viewOf(bytes), 0, { version, trafficClass, ttl, protocol }, bytes.length);
  return bytes;
}

/** Writes the checksum of a TCP, UDP, ICMP or ICMPv6 segment whose field is zero. */
export function sealed({ source, destination }: Ends, protocol: number, segment: Buffer): Buffer {
  if (protocol === Protocol.icmp) {
    segment.writeUInt16BE(finish(sum(segment)), icmp.Field.checksum);
    return segment;
  }
  const total = add(
    pseudoHeaderSum(add(sum(source), sum(destination)), protocol, segment.length),
    sum(segment),
  );
  segment.writeUInt16BE(
    (protocol === Protocol.udp ? finishUdp : finish)(total),
    transport.checksumOffset(protocol),
  );
  return segment;
}

/** With no checksum. */
export function udpDatagram(sourcePort: number, port: number, payload: Uint8Array): Buffer {
  return Buffer.concat([words(sourcePort, port, udp.HEADER_LENGTH + payload.length, 0), payload]);
}

/** Cuts a packet of `ipPacket`'s making into fragments that each carry `size` bytes, a multiple of 8. */
export function fragmentsOf(packet: Buffer, size: number, identification: number): Buffer[] {
  const version = packet.readUInt8() >> 4;
  const header = packet.subarray(0, ip.headerLength(version));
  const payload = packet.subarray(header.length);
  return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
    const offset = index * size;
    const isLast = offset + size >= payload.length;
    const data = payload.subarray(offset, offset + size);
    const fragment =
      version === 4
        ? ipv4Fragment(header, (isLast ? 0 : ipv4.MORE_FRAGMENTS) | (offset >> 3), identification, data)
        : ipv6Fragment(header, (isLast ? 0 : ipv6.MORE_FRAGMENTS) | offset, identification, data);
    ip.setLength(viewOf(fragment), 0, fragment.length);
    return fragment;
  });
}

function ipv4Fragment(header: Buffer, place: number, identification: number, data: Buffer): Buffer {
  const fragment = Buffer.concat([header, data]);
  fragment.set(words(identification, place), ipv4.Field.identification);
  ipv4.seal(viewOf(fragment), 0);
  return fragment;
}

function ipv6Fragment(header: Buffer, place: number, identification: number, data: Buffer): Buffer {
  const protocol = header.readUInt8(ipv6.Field.nextHeader);
  const fragment = Buffer.concat([header, words(protocol << 8, place, 0, identification), data]);
  fragment.writeUInt8(Protocol.fragment, ipv6.Field.nextHeader);
  return fragment;
}
