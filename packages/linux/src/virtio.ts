// struct virtio_net_hdr, which carries a packet's offload state across a TUN or TAP device.
//
//   flags:8 | gso type:8 | header length:16 | gso size:16 | checksum start:16 | checksum offset:16
//
// Its numbers are in host order.

import { transport } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';

export const VIRTIO_HEADER_LENGTH = 10;

const Field = { flags: 0, gsoType: 1, headers: 2, gsoSize: 4, checksumStart: 6, checksumOffset: 8 } as const;
const Flag = { needsChecksum: 1, dataValid: 2 } as const;
const GsoType = { none: 0, tcp4: 1, tcp6: 4 } as const;

/** Reads the header that lies just before the packet. */
export function readVirtioHeader(packet: Packet): void {
  const { view, start } = packet;
  const at = start - VIRTIO_HEADER_LENGTH;
  if (!(view.getUint8(at + Field.flags) & Flag.needsChecksum)) return;
  const checksumStart = start + view.getUint16(at + Field.checksumStart, true);
  packet.setPartial(checksumStart, view.getUint16(at + Field.checksumOffset, true));
  if (view.getUint8(at + Field.gsoType) !== GsoType.none) {
    packet.segmentSize = view.getUint16(at + Field.gsoSize, true);
  }
}

/** Writes the header just before the packet. One that has a segment size must be classified TCP. */
export function writeVirtioHeader(packet: Packet): void {
  const { view, start, ip, segmentSize } = packet;
  const at = start - VIRTIO_HEADER_LENGTH;
  for (let field = at; field < start; field += 2) view.setUint16(field, 0);
  if (packet.checksum === 'unnecessary') view.setUint8(at + Field.flags, Flag.dataValid);
  if (packet.checksum !== 'partial') return;
  view.setUint8(at + Field.flags, Flag.needsChecksum);
  view.setUint16(at + Field.checksumStart, packet.checksumStart - start, true);
  view.setUint16(at + Field.checksumOffset, packet.checksumOffset, true);
  if (segmentSize === 0) return;
  view.setUint8(at + Field.gsoType, ip.version === 4 ? GsoType.tcp4 : GsoType.tcp6);
  view.setUint16(at + Field.headers, ip.transport + transport.headerLength(view, ip) - start, true);
  view.setUint16(at + Field.gsoSize, segmentSize, true);
}
