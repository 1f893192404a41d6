// What pasted bytes start with, where nobody says.

import { type CaptureRecord, LinkType, networkLayerOf, packetOf } from '@underpass/capture';
import { sum, VALID } from '@underpass/checksum';
import { ethernet } from '@underpass/codecs/wire';
import type { PayloadKind } from '@underpass/dataplane';

/** The link headers that tcpdump -XX and tshark -x print, likeliest first. */
const LINK_HEADERS = [
  ['Ethernet', LinkType.ethernet],
  ['Linux cooked', LinkType.linuxCooked2],
  ['Linux cooked', LinkType.linuxCooked],
  ['loopback', LinkType.null],
] as const;
/** ARP, MPLS, PPPoE, LLDP and NSH. */
const OTHER_ETHER_TYPES = [0x0806, 0x8847, 0x8864, 0x88cc, 0x894f];
const IP_VERSIONS = new Map([
  [0x0800, 4],
  [0x86dd, 6],
]);
const IPV4_HEADER_LENGTH = 20;
const IPV6_HEADER_LENGTH = 40;
const SHORTEST_FRAME = 60;
const LONGEST_802_3 = 1500;

export interface Carried {
  readonly kind: PayloadKind;
  readonly bytes: Uint8Array;
  /** The link header that was taken off, if one was. */
  readonly stripped?: string;
}

function recordOf(bytes: Buffer, linkType: number): CaptureRecord {
  return { seconds: 0, nanoseconds: 0, linkType, bytes, originalLength: bytes.length, fcsLength: 0 };
}

/** The length that an IP header at the start claims, or 0. */
function ipLength(bytes: Buffer): number {
  const version = (bytes[0] ?? 0) >> 4;
  if (version === 4 && bytes.length >= IPV4_HEADER_LENGTH) return bytes.readUInt16BE(2);
  return version === 6 && bytes.length >= IPV6_HEADER_LENGTH ? IPV6_HEADER_LENGTH + bytes.readUInt16BE(4) : 0;
}

/** A MAC address may start with a 4 or a 6 too, so the length or the header's checksum must agree. */
function startsWithIp(bytes: Buffer): boolean {
  const length = ipLength(bytes);
  return length > 0 && (length === bytes.length || sum(bytes.subarray(0, IPV4_HEADER_LENGTH)) === VALID);
}

/** An 802.3 frame has its length in place of a type. */
function isMeasuredFrame(bytes: Buffer): boolean {
  const claimed = bytes.length > ethernet.HEADER_LENGTH ? bytes.readUInt16BE(ethernet.Field.type) : 0;
  const padded = Math.max(SHORTEST_FRAME, ethernet.HEADER_LENGTH + claimed);
  return (
    claimed > 0 &&
    claimed <= LONGEST_802_3 &&
    [ethernet.HEADER_LENGTH + claimed, padded].includes(bytes.length)
  );
}

function linkHeaderOf(bytes: Buffer): { name: string; linkType: number; start: number } | undefined {
  for (const [name, linkType] of LINK_HEADERS) {
    const { etherType = 0, start = 0 } = networkLayerOf(recordOf(bytes, linkType)) ?? {};
    const fits =
      IP_VERSIONS.get(etherType) === (bytes[start] ?? 0) >> 4 && ipLength(bytes.subarray(start)) > 0;
    if (fits || OTHER_ETHER_TYPES.includes(etherType)) return { name, linkType, start };
  }
  return isMeasuredFrame(bytes)
    ? { name: 'Ethernet', linkType: LinkType.ethernet, start: ethernet.HEADER_LENGTH }
    : undefined;
}

/** Whether the bytes end just where their own headers say. */
export function isWholePacket(bytes: Buffer): boolean {
  const start = startsWithIp(bytes) ? 0 : linkHeaderOf(bytes)?.start;
  if (start === undefined) return false;
  const end = start + ipLength(bytes.subarray(start));
  return end === bytes.length || (start > 0 && end < bytes.length && bytes.length <= SHORTEST_FRAME);
}

/** Bytes that are neither IPv4 nor IPv6 still travel: the encapsulator says what is wrong with them. */
export function asIp(bytes: Uint8Array): Carried {
  return { kind: (bytes[0] ?? 0) >> 4 === 6 ? 'ipv6' : 'ipv4', bytes };
}

/** As in a replay, an IP packet leaves its link header behind, and any other frame travels as Ethernet. */
export function carriedBy(bytes: Buffer): Carried {
  const header = startsWithIp(bytes) ? undefined : linkHeaderOf(bytes);
  const packet = header && packetOf(recordOf(bytes, header.linkType));
  if (packet === undefined || packet.kind === 'skipped') return asIp(bytes);
  return packet.kind === 'ethernet' ? packet : { ...packet, stripped: header?.name };
}
