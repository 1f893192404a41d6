import {
  type CaptureRecord,
  ethernetFrameOf,
  isTruncated,
  LinkType,
  networkLayerOf,
} from '@underpass/capture';
import { RecordCursor } from '@underpass/capture/in-place';
import { EtherType, ethernet } from '@underpass/codecs/wire';

const RAW_LINK_TYPES: readonly number[] = [LinkType.raw, LinkType.rawLegacy, LinkType.ipv4, LinkType.ipv6];

/** The link type that can hold the packets of both. */
export function commonLinkType(a: number, b: number): number {
  return RAW_LINK_TYPES.includes(a) && RAW_LINK_TYPES.includes(b) ? LinkType.raw : LinkType.ethernet;
}

/** The record as Ethernet or raw IP, without a frame check sequence. Undefined if that cannot hold it. */
export function relinked(record: CaptureRecord, linkType: number): CaptureRecord | undefined {
  if (record instanceof RecordCursor && linkType === LinkType.ethernet && frameInPlace(record)) return record;
  let bytes: Uint8Array | undefined;
  if (linkType === LinkType.ethernet) bytes = ethernetFrameOf(record);
  else if (linkType === LinkType.raw) bytes = ipPacketOf(record);
  if (!bytes) return undefined;
  const missing = isTruncated(record) ? record.originalLength - record.fcsLength - record.bytes.length : 0;
  const { seconds, nanoseconds } = record;
  return { seconds, nanoseconds, linkType, bytes, originalLength: bytes.length + missing, fcsLength: 0 };
}

/** Puts an Ethernet header with zero addresses before a raw IP packet, over the headers that it came behind. */
function frameInPlace(record: RecordCursor): boolean {
  const { view } = record.memory;
  const { start, limit } = record;
  const version = start < limit ? view.getUint8(start) >> 4 : 0;
  if (record.linkType !== LinkType.raw || record.fcsLength > 0 || (version !== 4 && version !== 6))
    return false;
  const frame = start - ethernet.HEADER_LENGTH;
  for (let at = 0; at < ethernet.Field.type; at += 4) view.setInt32(frame + at, 0);
  view.setUint16(frame + ethernet.Field.type, version === 4 ? EtherType.ipv4 : EtherType.ipv6);
  record.moveTo(LinkType.ethernet, frame, limit, start + record.originalLength);
  return true;
}

function ipPacketOf(record: CaptureRecord): Uint8Array | undefined {
  const network = networkLayerOf(record);
  if (network?.etherType !== EtherType.ipv4 && network?.etherType !== EtherType.ipv6) return undefined;
  return record.bytes.subarray(network.start, record.originalLength - record.fcsLength);
}
