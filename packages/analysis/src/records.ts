import type { CaptureRecord, Timestamp } from '@underpass/capture';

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
