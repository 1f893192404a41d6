import { crc32 } from 'node:zlib';
import { ETHER_TYPE_IPV4, ETHER_TYPE_IPV6, LinkHeader, LinkType, uint16At } from './link-header.ts';
import { ETHERNET, type NetworkLayer, networkLayerOf } from './link-layer.ts';
import { type CaptureRecord, isTruncated } from './record.ts';

const IPV4_TOTAL_LENGTH = 2;
const IPV4_HEADER_LENGTH = 20;
const IPV6_PAYLOAD_LENGTH = 4;
const IPV6_HEADER_LENGTH = 40;
const MAC_LENGTH = 6;
const FCS_LENGTH = 4;
/** The CRC-32 of any frame that ends in its own correct check sequence. */
const FCS_RESIDUE = 0x2144df1c;

const header = new LinkHeader();

export type StrippedPacket =
  | { readonly kind: 'ipv4' | 'ipv6' | 'ethernet'; readonly bytes: Uint8Array }
  | { readonly kind: 'skipped'; readonly reason: 'truncated' | 'malformed' | 'unsupported-protocol' };

/**
 * What a record carries, the same whatever its link type: an IP packet with no link header, tags,
 * padding or check sequence, or else an Ethernet frame. The IP header is not validated.
 */
export function packetOf(record: CaptureRecord): StrippedPacket {
  if (isTruncated(record)) return { kind: 'skipped', reason: 'truncated' };
  const network = networkLayerOf(record);
  if (!network) return { kind: 'skipped', reason: 'malformed' };
  if (isIp(network)) {
    const bytes = record.bytes.subarray(network.start, ipEnd(record, network) ?? frameEnd(record, network));
    return { kind: network.etherType === ETHER_TYPE_IPV4 ? 'ipv4' : 'ipv6', bytes };
  }
  const frame = ethernetFrameOf(record);
  return frame ? { kind: 'ethernet', bytes: frame } : { kind: 'skipped', reason: 'unsupported-protocol' };
}

/**
 * A record as an Ethernet frame with its tags and padding, but no check sequence. Another link type's header
 * is replaced, in a copy, by one with zeros for unknown addresses. Undefined if there is no EtherType for it.
 */
export function ethernetFrameOf(record: CaptureRecord): Uint8Array | undefined {
  const { bytes, linkType } = record;
  const network = networkLayerOf(record);
  header.read(linkType, bytes);
  const end = header.end || frameEnd(record, network);
  if (header.next === 'ethernet') return bytes.subarray(header.length, end);
  if (!network?.etherType) return undefined;

  // A header that names an EtherType may name a tag, which stays.
  const [etherType, start] =
    typeof header.next === 'number' ? [header.next, header.length] : [network.etherType, network.start];
  const payload = bytes.subarray(start, end);
  const frame = new Uint8Array(ETHERNET.length + payload.length);
  if (header.source) frame.set(bytes.subarray(header.source, header.source + MAC_LENGTH), ETHERNET.source);
  frame[ETHERNET.etherType] = etherType >> 8;
  frame[ETHERNET.etherType + 1] = etherType;
  frame.set(payload, ETHERNET.length);
  return frame;
}

function isIp({ etherType }: NetworkLayer): boolean {
  return etherType === ETHER_TYPE_IPV4 || etherType === ETHER_TYPE_IPV6;
}

/** Where the IP header says its packet ends. Packets captured before segmentation may not say. */
function ipEnd({ bytes }: CaptureRecord, { etherType, start }: NetworkLayer): number | undefined {
  if (etherType === ETHER_TYPE_IPV4) {
    const total = uint16At(bytes, start + IPV4_TOTAL_LENGTH);
    return total < IPV4_HEADER_LENGTH ? undefined : start + total;
  }
  const payload = uint16At(bytes, start + IPV6_PAYLOAD_LENGTH);
  const isOversize = payload === 0 && bytes.length - start > 0xffff;
  return isOversize ? undefined : start + IPV6_HEADER_LENGTH + payload;
}

/** Most files that hold check sequences do not say so. There, a frame has one if it ends in a correct one. */
function frameEnd(record: CaptureRecord, network: NetworkLayer | undefined): number {
  const { bytes, fcsLength, originalLength, linkType } = record;
  if (fcsLength > 0) return Math.max(0, Math.min(bytes.length, originalLength - fcsLength));
  const contentEnd = (network && isIp(network) ? ipEnd(record, network) : undefined) ?? ETHERNET.length;
  const hasRoom = linkType === LinkType.ethernet && bytes.length >= contentEnd + FCS_LENGTH;
  return hasRoom && crc32(bytes) === FCS_RESIDUE ? bytes.length - FCS_LENGTH : bytes.length;
}
