// VXLAN (RFC 7348) with Linux's two extensions, and VXLAN-GPE.
//
//   VXLAN   G 0 0 0 I 0 0 0 | 0 D R 0 A 0 0 0 | group policy:16   | VNI:24 | UDP:1 | start / 2:7
//   GPE     0 0 version:2 I P B O | 0:16           | next protocol:8 | VNI:24 | 0:8
//
// R announces Remote Checksum Offload. Its start counts from the end of this header, and its
// checksum lies where UDP or TCP would have it.

import * as tcp from '../../net/tcp.ts';
import * as udp from '../../net/udp.ts';

export const Field = { flags: 0, group: 2, nextProtocol: 3, vni: 4, remoteChecksum: 7 } as const;
export const HEADER_LENGTH = 8;

/** In the first 16 bits. */
export const Flag = { groupPolicy: 0x8000, vni: 0x0800, remoteChecksum: 0x0020 } as const;
export const GpeFlag = { version: 0x3000, vni: 0x0800, protocol: 0x0400, oam: 0x0100 } as const;

const REMOTE_UDP = 0x80;
const REMOTE_START = 0x7f;

export function vni(view: DataView, at: number): number {
  return view.getUint32(at + Field.vni) >>> 8;
}

export function canEncodeRemote(start: number): boolean {
  return (start & 1) === 0 && start >> 1 <= REMOTE_START;
}

/** The header's last byte. `offset` is the checksum's distance from `start`. */
export function encodeRemote(start: number, offset: number): number {
  return (start >> 1) | (offset === udp.Field.checksum ? REMOTE_UDP : 0);
}

export function remoteStart(view: DataView, at: number): number {
  return (view.getUint8(at + Field.remoteChecksum) & REMOTE_START) * 2;
}

/** The checksum's distance from the start. */
export function remoteOffset(view: DataView, at: number): number {
  return view.getUint8(at + Field.remoteChecksum) & REMOTE_UDP ? udp.Field.checksum : tcp.Field.checksum;
}
