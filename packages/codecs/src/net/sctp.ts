// The SCTP common header (RFC 9260). Its checksum is a CRC, which no ones' complement offload can make.
//
//   source port:16 | destination port:16 | verification tag:32 | CRC-32c:32, low byte first

import { crc32c } from './crc.ts';

export const Field = { sourcePort: 0, destinationPort: 2, tag: 4, checksum: 8 } as const;
export const HEADER_LENGTH = 12;

const ZERO_FIELD = new Uint8Array(4);

/** The right checksum for `bytes[at, end)`, whatever its field holds. Store it little-endian. */
export function checksum(bytes: Uint8Array, at: number, end: number): number {
  const head = crc32c(ZERO_FIELD, 0, ZERO_FIELD.length, crc32c(bytes, at, at + Field.checksum));
  return crc32c(bytes, at + HEADER_LENGTH, end, head);
}
