// GRE (RFC 2784, RFC 2890), of which NVGRE (RFC 7637) is the keyed form that carries Ethernet.
//
//   C R K S | 0:9 | version:3 | EtherType:16
//   if C   checksum:16 | reserved:16
//   if K   virtual subnet:24 | flow:8
//   if S   sequence:32
//
// Underpass announces Remote Checksum Offload in the reserved half of the checksum word, as
// `1:1 | UDP:1 | start:14`, counted from the end of this header.

import { EtherType } from '../../net/numbers.ts';
import * as tcp from '../../net/tcp.ts';
import * as udp from '../../net/udp.ts';

export const Field = { flags: 0, etherType: 2, checksum: 4, remoteChecksum: 6 } as const;
export const HEADER_LENGTH = 4;
export const Flag = { checksum: 0x8000, key: 0x2000, sequence: 0x1000 } as const;
export const VERSION = 0x0007;
/** Routing, the bits that RFC 2784 says to discard for, and the version. */
export const UNSUPPORTED_FLAGS = 0x4c07;

const Remote = { present: 0x8000, udp: 0x4000, start: 0x3fff } as const;

/** NVGRE is the GRE that has a key and carries Ethernet. */
export function isNvgre(flags: number, etherType: number): boolean {
  return (flags & Flag.key) !== 0 && etherType === EtherType.ethernet;
}

export function headerLength(flags: number): number {
  return keyField(flags) + (flags & Flag.key ? 4 : 0) + (flags & Flag.sequence ? 4 : 0);
}

export function keyField(flags: number): number {
  return HEADER_LENGTH + (flags & Flag.checksum ? 4 : 0);
}

export function canEncodeRemote(start: number): boolean {
  return start <= Remote.start;
}

/** `offset` is the checksum's distance from `start`. */
export function encodeRemote(start: number, offset: number): number {
  return Remote.present | (offset === udp.Field.checksum ? Remote.udp : 0) | start;
}

/** For a header with a checksum, as are the two functions below. */
export function hasRemote(view: DataView, at: number): boolean {
  return (view.getUint16(at + Field.remoteChecksum) & Remote.present) !== 0;
}

export function remoteStart(view: DataView, at: number): number {
  return view.getUint16(at + Field.remoteChecksum) & Remote.start;
}

/** The checksum's distance from the start. */
export function remoteOffset(view: DataView, at: number): number {
  return view.getUint16(at + Field.remoteChecksum) & Remote.udp ? udp.Field.checksum : tcp.Field.checksum;
}
