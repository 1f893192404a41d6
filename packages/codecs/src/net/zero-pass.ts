// The zero-pass link header, after Finn, Hotz and Rogers (1995), section 3.1. EtherType 0x88B5.
//
//   inserted:1 | offset:15 | inner EtherType:16
//
// The offset is that of the checksum field, from the network header that follows.

export const Field = { offset: 0, etherType: 2 } as const;
export const HEADER_LENGTH = 4;
export const INSERTED = 0x8000;
export const OFFSET = 0x7fff;
/** In place of an offset: the receiver must parse the packet to find the field (section 3.2). */
export const PARSE_FOR_IT = 0x7fff;
/** In place of an inner EtherType: the frame is a complaint (section 3.4.1). */
export const COMPLAINT = 0;
/** The shortest payload of an Ethernet frame. */
export const COMPLAINT_LENGTH = 46;

export function isInserted(view: DataView, at: number): boolean {
  return (view.getUint16(at + Field.offset) & INSERTED) !== 0;
}

export function offset(view: DataView, at: number): number {
  return view.getUint16(at + Field.offset) & OFFSET;
}

export function etherType(view: DataView, at: number): number {
  return view.getUint16(at + Field.etherType);
}

export function markInserted(view: DataView, at: number): void {
  view.setUint16(at + Field.offset, view.getUint16(at + Field.offset) | INSERTED);
}

/** Leaves `inserted` clear. An offset that overflows its field is left for the receiver to find. */
export function write(view: DataView, at: number, fieldOffset: number, innerEtherType: number): void {
  view.setUint16(at + Field.offset, Math.min(fieldOffset, PARSE_FOR_IT));
  view.setUint16(at + Field.etherType, innerEtherType);
}

/** An interface without zero-pass answers with a header that has no packet behind it: all zero, as is its padding. */
export function writeComplaint(view: DataView, at: number): void {
  for (let index = 0; index < COMPLAINT_LENGTH; index++) view.setUint8(at + index, 0);
}
