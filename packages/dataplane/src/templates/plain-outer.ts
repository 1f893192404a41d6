// The commonest outer header on the way in: UDP straight behind IP, which both fill the packet. Its places are
// known, so nothing is parsed. Whatever is not so, or not sound, is left to `rules/outer-receive.ts`.

import { fold, pseudoHeaderSum, VALID } from '@underpass/checksum';
import { ipv4, ipv6, Protocol, udp } from '@underpass/codecs/wire';
import type { AddressSet } from '../address-set.ts';
import type { Arrival } from '../arrival.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet } from '../packet.ts';
import { verifySegment } from '../rules/outer-receive.ts';

const halves = (word: number): number => (word >>> 16) + (word & 0xffff);

/**
 * Fills `arrival.outer`, and returns where the UDP header lies, or 0. It changes nothing, and leaves the
 * header's sum to be counted by `verifyPlainOuter`. With `locators`, the destination must be one of them.
 */
export function readPlainOuter(packet: Packet, arrival: Arrival, locators: AddressSet | undefined): number {
  const { view, start, end } = packet;
  if (end - start < ipv4.HEADER_LENGTH + udp.HEADER_LENGTH) return 0;
  const header =
    packet.kind === 'ipv6' ? readIpv6(packet, arrival, locators) : readIpv4(packet, arrival, locators);
  if (header === 0 || view.getUint16(header + udp.Field.length) !== end - header) return 0;
  const { outer } = arrival;
  const ports = view.getInt32(header);
  outer.protocol = Protocol.udp;
  outer.sourcePort = ports >>> 16;
  outer.port = ports & 0xffff;
  return header;
}

/** As `verifyOuter`, once `readPlainOuter` has found the UDP header. */
export function verifyPlainOuter(packet: Packet, header: number, arrival: Arrival): DropReason | undefined {
  const { meter, outer } = arrival;
  if (outer.version === 4) {
    meter.bytes += ipv4.HEADER_LENGTH;
    packet.start = header;
  } else {
    packet.pull(ipv6.HEADER_LENGTH, meter);
  }
  const found = packet.view.getUint16(header + udp.Field.checksum);
  arrival.hasChecksum = found !== 0;
  if (found === 0) return undefined;
  const addresses = packet.memory.sum(header - 2 * outer.addressLength, header, meter);
  return verifySegment(packet, found, pseudoHeaderSum(addresses, Protocol.udp, packet.end - header), arrival);
}

function readIpv4(
  { view, start, end }: Packet,
  { outer }: Arrival,
  locators: AddressSet | undefined,
): number {
  const first = view.getInt32(start);
  const fragment = view.getInt32(start + ipv4.Field.identification);
  const third = view.getInt32(start + ipv4.Field.ttl);
  const source = view.getInt32(start + ipv4.Field.source);
  const destination = view.getInt32(start + ipv4.Field.destination);
  const isPlain =
    first >>> 24 === ipv4.PLAIN_FIRST_WORD >> 8 &&
    (first & 0xffff) === end - start &&
    (fragment & (ipv4.MORE_FRAGMENTS | ipv4.FRAGMENT_OFFSET)) === 0 &&
    ((third >> 16) & 0xff) === Protocol.udp &&
    fold(halves(first) + halves(fragment) + halves(third) + halves(source) + halves(destination)) === VALID;
  if (!isPlain || locators?.hasIpv4(destination) === false) return 0;
  outer.version = 4;
  outer.trafficClass = (first >> 16) & 0xff;
  outer.ttl = third >>> 24;
  outer.addressView.setInt32(0, source);
  outer.addressView.setInt32(ipv4.ADDRESS_LENGTH, destination);
  return start + ipv4.HEADER_LENGTH;
}

function readIpv6(
  { view, start, end }: Packet,
  { outer }: Arrival,
  locators: AddressSet | undefined,
): number {
  const header = start + ipv6.HEADER_LENGTH;
  if (header + udp.HEADER_LENGTH > end) return 0;
  const first = view.getInt32(start);
  const second = view.getInt32(start + ipv6.Field.payloadLength);
  const isPlain =
    first >>> 28 === 6 && second >>> 16 === end - header && ((second >> 8) & 0xff) === Protocol.udp;
  if (!isPlain || locators?.has(view, start + ipv6.Field.destination, 6) === false) return 0;
  outer.version = 6;
  outer.trafficClass = (first >> 20) & 0xff;
  outer.ttl = second & 0xff;
  for (let offset = 0; offset < 2 * ipv6.ADDRESS_LENGTH; offset += 4)
    outer.addressView.setInt32(offset, view.getInt32(start + ipv6.Field.source + offset));
  return header;
}
