import { crc32 } from 'node:zlib';
import { type CaptureRecord, LinkType, type Timestamp } from '@underpass/capture';

const FCS_LENGTH = 4;

export function recordAt(
  { seconds, nanoseconds }: Timestamp,
  linkType: number,
  bytes: Uint8Array,
  originalLength: number = bytes.length,
): CaptureRecord {
  return { seconds, nanoseconds, linkType, bytes, originalLength, fcsLength: 0 };
}

export function copyOf(record: CaptureRecord): CaptureRecord {
  return { ...record, bytes: Uint8Array.from(record.bytes) };
}

/** A copy with `packet` in place from `start` on. A frame that ended in a correct check sequence still does. */
export function withPacket(record: CaptureRecord, start: number, packet: Uint8Array): CaptureRecord {
  const copy = copyOf(record);
  copy.bytes.set(packet, start);
  const end = copy.bytes.length - FCS_LENGTH;
  const view = new DataView(copy.bytes.buffer);
  if (
    record.linkType === LinkType.ethernet &&
    view.getUint32(end, true) === crc32(record.bytes.subarray(0, end))
  )
    view.setUint32(end, crc32(copy.bytes.subarray(0, end)), true);
  return copy;
}
