// The Network Service Header (RFC 8300). Its next-protocol values are those of LISP-GPE.
//
//   version:2 | O:1 | 0:1 | ttl:6 | words:6 | 0:4 | metadata type:4 | next protocol:8
//   service path:24 | service index:8 | metadata

export const Field = { metadataType: 2, nextProtocol: 3, servicePath: 4, serviceIndex: 7 } as const;
export const HEADER_LENGTH = 8;

/** The header's length with its metadata, or 0 if that is impossible or runs past `end`. */
export function headerLength(view: DataView, at: number, end: number): number {
  if (at + HEADER_LENGTH > end) return 0;
  const length = (view.getUint16(at) & 0x3f) * 4;
  return length >= HEADER_LENGTH && at + length <= end ? length : 0;
}

export function servicePath(view: DataView, at: number): number {
  return view.getUint32(at + Field.servicePath) >>> 8;
}
