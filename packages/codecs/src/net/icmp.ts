// ICMP (RFC 792) and ICMPv6 (RFC 4443).
//
//   type:8 | code:8 | checksum:16 | 32 bits by type | body

export const Field = { type: 0, code: 1, checksum: 2, rest: 4 } as const;
/** In IPv4's "fragmentation needed". The bytes before it may hold a length (RFC 4884). */
export const NEXT_HOP_MTU_FIELD = 6;
export const HEADER_LENGTH = 8;

export const Type = {
  echoReply: 0,
  unreachable: 3,
  sourceQuench: 4,
  redirect: 5,
  echoRequest: 8,
  timeExceeded: 11,
  parameterProblem: 12,
} as const;
export const TypeV6 = {
  unreachable: 1,
  tooBig: 2,
  timeExceeded: 3,
  echoRequest: 128,
  echoReply: 129,
} as const;
export const FRAGMENTATION_NEEDED = 4;

/** The longest error packet that every host must accept (RFC 1812, 4.3.2.3; RFC 4443, 2.4). */
export function maxErrorLength(version: number): number {
  return version === 4 ? 576 : 1280;
}

/** An error never answers another error (RFC 1122, 3.2.2). */
export function isError(version: number, type: number): boolean {
  if (version === 6) return type < TypeV6.echoRequest;
  return (
    (type >= Type.unreachable && type <= Type.redirect) ||
    type === Type.timeExceeded ||
    type === Type.parameterProblem
  );
}

/** "Fragmentation needed" (RFC 1191) or "packet too big", with a zero checksum. */
export function writeTooBig(view: DataView, at: number, version: number, mtu: number): void {
  view.setUint8(at + Field.type, version === 4 ? Type.unreachable : TypeV6.tooBig);
  view.setUint8(at + Field.code, version === 4 ? FRAGMENTATION_NEEDED : 0);
  view.setUint16(at + Field.checksum, 0);
  view.setUint32(at + Field.rest, mtu);
}

const UNREACHABLE_CODES = { network: { v4: 0, v6: 0 }, host: { v4: 1, v6: 3 } } as const;
export type Unreachable = keyof typeof UNREACHABLE_CODES;

/** "Destination unreachable", with a zero checksum. */
export function writeUnreachable(view: DataView, at: number, version: number, what: Unreachable): void {
  view.setUint8(at + Field.type, (version === 4 ? Type : TypeV6).unreachable);
  view.setUint8(at + Field.code, UNREACHABLE_CODES[what][version === 4 ? 'v4' : 'v6']);
  view.setUint16(at + Field.checksum, 0);
  view.setUint32(at + Field.rest, 0);
}
