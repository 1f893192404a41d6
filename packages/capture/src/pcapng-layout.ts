// pcapng (draft-ietf-opsawg-pcapng). Each section has its own byte order and its own interfaces.
//
//   block      type:32 | length:32 | body, padded to 4 bytes | length:32
//   section    byte-order magic:32 | major:16 | minor:16 | section length:64 | options
//   interface  link type:16 | 0:16 | snap length:32 | options
//   enhanced   interface:32 | time:32+32 | captured length:32 | original length:32 | bytes | options
//   obsolete   interface:16 | drops:16 | the rest as in an enhanced packet
//   simple     original length:32 | bytes
//   option     code:16 | length:16 | value, padded to 4 bytes

export const BlockType = {
  section: 0x0a0d0d0a,
  interface: 1,
  obsoletePacket: 2,
  simplePacket: 3,
  enhancedPacket: 6,
} as const;

export const BYTE_ORDER_MAGIC = 0x1a2b3c4d;

export const Block = { length: 4, trailerLength: 4, minLength: 12 } as const;
export const Section = { magic: 8, major: 12, minor: 14, length: 16, options: 24 } as const;
export const Interface = { linkType: 8, snapLength: 12, options: 16 } as const;
export const SimplePacket = { originalLength: 8, bytes: 12 } as const;
export const Packet = {
  interface: 8,
  timeHigh: 12,
  timeLow: 16,
  capturedLength: 20,
  originalLength: 24,
  bytes: 28,
} as const;

export const Option = { length: 2, value: 4 } as const;
export const OptionCode = {
  end: 0,
  interfaceName: 2,
  packetFlags: 2,
  timeResolution: 9,
  fcsLength: 13,
  timeOffset: 14,
} as const;

/** The two lowest bits of a packet's flags. */
export const DIRECTIONS = [undefined, 'in', 'out', undefined] as const;

/** The bits of a packet's flags that speak of offload. */
export const OffloadFlag = {
  checksumNotReady: 1 << 9,
  checksumValid: 1 << 10,
  segmentation: 1 << 11,
} as const;

export function padded(length: number): number {
  return (length + 3) & ~3;
}
