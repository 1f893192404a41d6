// The IPv6 header as the zero-pass paper redefines it (section 4.2). EtherType 0x88B6.
//
//   version:4 | traffic class:8 | flow label:20
//   payload length:16 | next header:8 | hop limit:8
//   checksum:16 | hop copy:8 | 0:8
//   source:128 | destination:128
//
// The checksum covers the whole packet. The fields before it are where IPv6 has them.

export const Field = { checksum: 8, hopCopy: 10, source: 12, destination: 28 } as const;
export const HEADER_LENGTH = 44;
/** How much longer it is than the standard header. */
export const GROWTH = 4;

/** Makes the standard header at `at + GROWTH` a redefined one at `at`, with a zero checksum. */
export function fromStandard(view: DataView, at: number, hopCopy: number): void {
  moveFirstFields(view, at + GROWTH, at);
  view.setInt32(at + Field.checksum, 0);
  view.setUint8(at + Field.hopCopy, hopCopy);
}

/** Makes the redefined header at `at` a standard one at `at + GROWTH`. */
export function toStandard(view: DataView, at: number): void {
  moveFirstFields(view, at, at + GROWTH);
}

function moveFirstFields(view: DataView, from: number, to: number): void {
  const first = view.getInt32(from);
  const second = view.getInt32(from + 4);
  view.setInt32(to, first);
  view.setInt32(to + 4, second);
}
