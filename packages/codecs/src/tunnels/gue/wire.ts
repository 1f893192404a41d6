// Generic UDP Encapsulation, with the extensions of draft-ietf-intarea-gue-extensions and of Linux.
//
//   variant 0   0:2 | C:1 | words after the first:5 | protocol or control type:8 | flags:16 | fields | surplus
//   variant 1   a bare IP packet, whose first two bits are 01
//
// The fields follow in the order of their flags:
//
//   G     group:32
//   SEC   1, 2, 3: a cookie of 8, 16 or 32 bytes.  4: key id:32 | offset:16 | length:16 | HMAC-SHA-256
//   F     offset / 8:13 | 0:2 | more:1 | original protocol:8 | identification:40
//   T     transform type:8 | original protocol:8 | info:16
//   R     checksum start:16 | offset:16, both counted from the end of this header
//   K     checksum:16 | payload coverage:16
//   N     sum of the outer addresses:16 | 0:16
//   A     0:16 | payload coverage:16 | CRC-32C
//
// Linux knows none of these. Its one flag adds a word of private flags, whose top bit adds R's field.

import { crc32c } from '../../net/crc.ts';

export const Field = { first: 0, protocol: 1, flags: 2 } as const;
export const HEADER_LENGTH = 4;
export const MAX_HEADER_LENGTH = 128;
export const CONTROL = 0x20;

export const Flag = {
  group: 0x8000,
  security: 0x7000,
  fragment: 0x0800,
  transform: 0x0400,
  remoteChecksum: 0x0200,
  checksum: 0x0100,
  natChecksum: 0x0080,
  crc: 0x0040,
  linuxPrivate: 0x0001,
} as const;
const UNKNOWN_FLAGS = 0x003e;
export const LINUX_REMOTE_CHECKSUM = 0x80000000;

/** Values of the three security bits, in place. */
export const Security = { cookie8: 0x1000, cookie16: 0x2000, cookie32: 0x3000, hmac: 0x4000 } as const;
export const HmacField = { keyId: 0, payloadOffset: 4, payloadLength: 6, digest: 8 } as const;
export const HMAC_DIGEST_LENGTH = 32;
export const FragmentField = { offset: 0, protocol: 2, identification: 3 } as const;
export const FRAGMENT_OFFSET = 0xfff8;
export const FRAGMENT_RESERVED = 0x0006;
export const MORE_FRAGMENTS = 0x0001;
export const MAX_REASSEMBLED_LENGTH = 0xffff;
export const TransformField = { type: 0, protocol: 1, info: 2 } as const;
export const ChecksumField = { checksum: 0, coverage: 2 } as const;
export const CrcField = { coverage: 2, crc: 4 } as const;

/** Ethernet travels as EtherIP (RFC 3378), behind this version word. */
export const ETHER_IP_HEADER = 0x3000;
export const ETHER_IP_LENGTH = 2;

export function variant(view: DataView, at: number): number {
  return view.getUint8(at) >> 6;
}

/** Of variant 0, with its fields and any surplus. */
export function headerLength(view: DataView, at: number): number {
  return HEADER_LENGTH + (view.getUint8(at) & 0x1f) * 4;
}

export function securityLength(flags: number): number {
  const security = flags & Flag.security;
  if (security === 0) return 0;
  return security === Security.hmac ? HmacField.digest + HMAC_DIGEST_LENGTH : 4 << (security >> 12);
}

/** The security bits for a cookie of 8, 16 or 32 bytes. */
export function cookieFlags(length: number): number {
  return (Math.log2(length) - 2) << 12;
}

const ZEROS = new Uint8Array(4);
const blanked = new Uint8Array(MAX_HEADER_LENGTH);

/**
 * The right alternate checksum for the header at `at` and the payload up to `end`, whatever the CRC and
 * checksum fields hold: CRC-32C, with the payload padded to four bytes (extensions, sections 10.2 and 11).
 */
export function crc(bytes: Uint8Array, at: number, layout: Layout, end: number): number {
  const payload = at + layout.length;
  blanked.set(bytes.subarray(at, payload));
  blanked.set(ZEROS, layout.crc + CrcField.crc);
  if (layout.checksum) blanked.fill(0, layout.checksum, layout.checksum + ChecksumField.coverage);
  const unpadded = crc32c(bytes, payload, end, crc32c(blanked, 0, layout.length));
  return crc32c(ZEROS, 0, (payload - end) & 3, unpadded);
}

/** Where the fields of a variant 0 header lie, as offsets from its start. An absent field is at 0. */
export class Layout {
  flags = 0;
  /** With any surplus. */
  length = 0;
  group = 0;
  security = 0;
  fragment = 0;
  transform = 0;
  /** In either dialect. */
  remoteChecksum = 0;
  checksum = 0;
  natChecksum = 0;
  crc = 0;
  linuxPrivate = 0;

  /** Lays out a header with these flags. Linux's private word is taken to announce its one option. */
  arrange(flags: number): void {
    this.#arrangeFields(flags);
    if (this.linuxPrivate) this.remoteChecksum = this.#place(1, 4);
  }

  /** Writes the first word, and Linux's private flags. */
  write(view: DataView, at: number, protocol: number): void {
    view.setInt32(at, (((this.length - HEADER_LENGTH) >> 2) << 24) | (protocol << 16) | this.flags);
    if (this.linuxPrivate) view.setUint32(at + this.linuxPrivate, LINUX_REMOTE_CHECKSUM);
  }

  parse(view: DataView, at: number, end: number): 'ok' | 'malformed' | 'unknown-flag' {
    if (at + HEADER_LENGTH > end || variant(view, at) !== 0) return 'malformed';
    const length = headerLength(view, at);
    if (at + length > end) return 'malformed';
    const flags = view.getUint16(at + Field.flags);
    if (flags & UNKNOWN_FLAGS || (flags & Flag.security) > Security.hmac) return 'unknown-flag';

    this.#arrangeFields(flags);
    if (this.linuxPrivate && this.length <= length) {
      const privateFlags = view.getUint32(at + this.linuxPrivate);
      if (privateFlags & ~LINUX_REMOTE_CHECKSUM) return 'unknown-flag';
      if (privateFlags && this.remoteChecksum) return 'malformed';
      if (privateFlags) this.remoteChecksum = this.#place(1, 4);
    }
    if (this.length > length) return 'malformed';
    this.length = length;
    return 'ok';
  }

  #arrangeFields(flags: number): void {
    this.flags = flags;
    this.length = HEADER_LENGTH;
    this.group = this.#place(flags & Flag.group, 4);
    this.security = this.#place(flags & Flag.security, securityLength(flags));
    this.fragment = this.#place(flags & Flag.fragment, 8);
    this.transform = this.#place(flags & Flag.transform, 4);
    this.remoteChecksum = this.#place(flags & Flag.remoteChecksum, 4);
    this.checksum = this.#place(flags & Flag.checksum, 4);
    this.natChecksum = this.#place(flags & Flag.natChecksum, 4);
    this.crc = this.#place(flags & Flag.crc, 8);
    this.linuxPrivate = this.#place(flags & Flag.linuxPrivate, 4);
  }

  #place(present: number, length: number): number {
    if (!present) return 0;
    this.length += length;
    return this.length - length;
  }
}
