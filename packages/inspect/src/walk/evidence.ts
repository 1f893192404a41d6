// Whether bytes that nothing announces hold a packet. Random bytes pass these less than once in a billion times.
// With `isExpected` they ask less, so that a packet is still found when its own checksum is what is wrong.

import { plainSum, VALID } from '@underpass/checksum';
import { EtherType, ethernet, ip, ipv4, ipv6, Protocol } from '@underpass/codecs/wire';

/** Where the captured bytes stop, and where the packet ended on the wire. */
export interface Room {
  readonly limit: number;
  readonly end: number;
}

/** Ethernet's hardware type, IPv4, and the lengths of their addresses. */
const ARP_START = { types: 0x00010800, lengths: 0x0604, length: 6 } as const;
const USUAL_PROTOCOLS: readonly number[] = Object.values(Protocol);

/** An IP packet that fills the room exactly. */
export function holdsIp(view: DataView, at: number, room: Room, isExpected: boolean): boolean {
  const end = endOfIp(view, at, room, isExpected);
  return end === room.end || (isExpected && end > 0);
}

export function holdsFrame(view: DataView, at: number, room: Room, isExpected: boolean): boolean {
  const length = ethernet.headerLength(view, at, room.limit);
  if (length === 0) return false;
  const start = at + length;
  const etherType = ethernet.etherType(view, at, length);
  if (etherType === EtherType.arp) {
    return (
      start + ARP_START.length <= room.limit &&
      view.getUint32(start) === ARP_START.types &&
      view.getUint16(start + 4) === ARP_START.lengths
    );
  }
  // Padding may follow.
  return hasVersionOf(etherType, view, start, room) && endOfIp(view, start, room, isExpected) > 0;
}

/** A frame or an IP packet, as an EtherType announces it. */
export function holdsPacket(etherType: number, view: DataView, at: number, room: Room): boolean {
  if (etherType === EtherType.ethernet) return holdsFrame(view, at, room, false);
  return hasVersionOf(etherType, view, at, room) && holdsIp(view, at, room, false);
}

function hasVersionOf(etherType: number, view: DataView, at: number, { limit }: Room): boolean {
  const version = at < limit ? view.getUint8(at) >> 4 : 0;
  return (etherType === EtherType.ipv4 && version === 4) || (etherType === EtherType.ipv6 && version === 6);
}

/** 0 unless there is an IP header whose packet fits. */
function endOfIp(view: DataView, at: number, { limit, end }: Room, isExpected: boolean): number {
  if (at + ipv4.HEADER_LENGTH > limit) return 0;
  const version = view.getUint8(at) >> 4;
  let length = 0;
  if (version === 4) length = lengthOfIpv4(view, at, limit, isExpected);
  else if (version === 6) length = lengthOfIpv6(view, at, limit, isExpected);
  else return 0;
  // Before segmentation, a packet that is too long for its length field has zero there.
  if (length === 0 && end - at > ip.MAX_LENGTH) return end;
  return length >= ipv4.HEADER_LENGTH && at + length <= end ? at + length : 0;
}

function lengthOfIpv4(view: DataView, at: number, limit: number, isExpected: boolean): number {
  const header = ipv4.headerLength(view, at);
  if (header < ipv4.HEADER_LENGTH || at + header > limit) return -1;
  if (!isExpected && plainSum(view, at, at + header) !== VALID) return -1;
  return view.getUint16(at + ipv4.Field.totalLength);
}

/** IPv6 has no header checksum, so its protocol and addresses must be ones that are in use. */
function lengthOfIpv6(view: DataView, at: number, limit: number, isExpected: boolean): number {
  if (at + ipv6.HEADER_LENGTH > limit) return -1;
  const protocol = view.getUint8(at + ipv6.Field.nextHeader);
  const isUsual =
    isExpected ||
    (USUAL_PROTOCOLS.includes(protocol) &&
      isAllocated(view.getUint16(at + ipv6.Field.source)) &&
      isAllocated(view.getUint16(at + ipv6.Field.destination)) &&
      view.getUint16(at + ipv6.Field.destination) !== 0);
  if (!isUsual) return -1;
  const payload = view.getUint16(at + ipv6.Field.payloadLength);
  return payload === 0 && protocol !== Protocol.none ? 0 : ipv6.HEADER_LENGTH + payload;
}

/** By its first 16 bits: global, unique local, link-local, multicast, or unspecified. */
function isAllocated(word: number): boolean {
  return (
    word >> 12 === 2 || word >> 9 === 0x7e || word === 0xfe80 || (word & 0xffc0) === 0xff00 || word === 0
  );
}
