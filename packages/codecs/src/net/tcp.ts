// TCP (RFC 9293).
//
//   source port:16 | destination port:16 | sequence:32 | acknowledgment:32
//   header words:4 | 0:4 | flags:8 | window:16 | checksum:16 | urgent pointer:16 | options

export const Field = {
  sourcePort: 0,
  destinationPort: 2,
  sequence: 4,
  acknowledgment: 8,
  dataOffset: 12,
  flags: 13,
  window: 14,
  checksum: 16,
  urgentPointer: 18,
} as const;
export const HEADER_LENGTH = 20;
export const Flag = {
  fin: 0x01,
  syn: 0x02,
  rst: 0x04,
  psh: 0x08,
  ack: 0x10,
  urg: 0x20,
  ece: 0x40,
  cwr: 0x80,
} as const;

/** A field that is not given is zero, except that the flags are then ACK alone. */
export interface Header {
  readonly sourcePort?: number | undefined;
  readonly destinationPort?: number | undefined;
  readonly sequence?: number | undefined;
  readonly acknowledgment?: number | undefined;
  readonly flags?: number | undefined;
  readonly window?: number | undefined;
}

/** The header's length with its options, or 0 if that is impossible or runs past `end`. */
export function headerLength(view: DataView, at: number, end: number): number {
  if (at + HEADER_LENGTH > end) return 0;
  const length = (view.getUint8(at + Field.dataOffset) >> 4) * 4;
  return length >= HEADER_LENGTH && at + length <= end ? length : 0;
}

/** Writes a header with no options and a zero checksum. */
export function write(view: DataView, at: number, header: Header): void {
  view.setUint16(at + Field.sourcePort, header.sourcePort ?? 0);
  view.setUint16(at + Field.destinationPort, header.destinationPort ?? 0);
  view.setUint32(at + Field.sequence, header.sequence ?? 0);
  view.setUint32(at + Field.acknowledgment, header.acknowledgment ?? 0);
  view.setUint16(at + Field.dataOffset, ((HEADER_LENGTH / 4) << 12) | (header.flags ?? Flag.ack));
  view.setUint16(at + Field.window, header.window ?? 0);
  view.setUint32(at + Field.checksum, 0);
}
