// UDP (RFC 768).
//
//   source port:16 | destination port:16 | length:16 | checksum:16

import { lengthField, MAX_LENGTH } from './ip.ts';

export const Field = { sourcePort: 0, destinationPort: 2, length: 4, checksum: 6 } as const;
export const HEADER_LENGTH = 8;

/** Where the datagram ends, given where its IP packet does, or 0 if its length is impossible. */
export function datagramEnd(view: DataView, at: number, ipEnd: number): number {
  if (at + HEADER_LENGTH > ipEnd) return 0;
  // Zero stands for a length that overflows the field (RFC 2675, section 4).
  const length = view.getUint16(at + Field.length) || (ipEnd - at > MAX_LENGTH ? ipEnd - at : 0);
  return length >= HEADER_LENGTH && at + length <= ipEnd ? at + length : 0;
}

/** Leaves the checksum zero. `length` includes the header. */
export function write(view: DataView, at: number, sourcePort: number, port: number, length: number): void {
  view.setInt32(at + Field.sourcePort, (sourcePort << 16) | port);
  view.setInt32(at + Field.length, lengthField(length) << 16);
}
