import type { CaptureRecord, Timestamp } from '@underpass/capture';

export function recordAt(
  { seconds, nanoseconds }: Timestamp,
  linkType: number,
  bytes: Uint8Array,
  originalLength: number = bytes.length,
): CaptureRecord {
  return { seconds, nanoseconds, linkType, bytes, originalLength, fcsLength: 0 };
}

/** For a record that is only lent. */
export function copyOf(record: CaptureRecord): CaptureRecord {
  const { seconds, nanoseconds, linkType, bytes, originalLength, fcsLength, direction } = record;
  return { seconds, nanoseconds, linkType, bytes: bytes.slice(), originalLength, fcsLength, direction };
}
