// The two reflected 32-bit CRCs. Each takes the CRC of any preceding bytes, to continue from.

export type Crc = (bytes: Uint8Array, start: number, end: number, previous?: number) => number;

function reflectedCrc(polynomial: number): Crc {
  const table = Int32Array.from({ length: 256 }, (_, byte) => {
    let remainder = byte;
    for (let bit = 0; bit < 8; bit++) remainder = (remainder >>> 1) ^ (remainder & 1 ? polynomial : 0);
    return remainder;
  });
  return (bytes, start, end, previous = 0) => {
    let crc = ~previous;
    for (let at = start; at < end; at++) crc = (crc >>> 8) ^ (table[(crc ^ (bytes[at] ?? 0)) & 0xff] ?? 0);
    return ~crc >>> 0;
  };
}

/** IEEE 802.3: Ethernet's frame check. */
export const crc32: Crc = reflectedCrc(0xedb88320);

/** Castagnoli's, for SCTP and GUE's alternate checksum. */
export const crc32c: Crc = reflectedCrc(0x82f63b78);
