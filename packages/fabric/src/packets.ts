// The packets of a message, one after another to its end:
//
//   id:32 | length:32 | the engine's descriptor | bytes

import { FormatError } from '@underpass/codecs';
import {
  type Arena,
  type Batch,
  DESCRIPTOR_LENGTH,
  readDescriptor,
  writeDescriptor,
} from '@underpass/dataplane';

const LENGTH_OFFSET = 4;
const DESCRIPTOR_OFFSET = 8;
export const PACKET_HEADER_SIZE = DESCRIPTOR_OFFSET + DESCRIPTOR_LENGTH;

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function nextPacket(view: DataView, at: number): number {
  return at + PACKET_HEADER_SIZE + view.getUint32(at + LENGTH_OFFSET);
}

/** Where the packet that starts at `at` ends. Its header must be there. */
export function packetEnd(packets: Uint8Array, at: number): number {
  return nextPacket(viewOf(packets), at);
}

export function packedSize(batch: Batch): number {
  let size = 0;
  for (let index = 0; index < batch.count; index++) size += PACKET_HEADER_SIZE + batch.at(index).length;
  return size;
}

/** `target` must be `packedSize` bytes long. */
export function writePackets(batch: Batch, target: Uint8Array): void {
  const view = viewOf(target);
  for (let index = 0, at = 0; index < batch.count; index++, at = nextPacket(view, at)) {
    const packet = batch.at(index);
    view.setUint32(at, packet.id);
    view.setUint32(at + LENGTH_OFFSET, packet.length);
    writeDescriptor(packet, view, at + DESCRIPTOR_OFFSET);
    target.set(packet.bytes(), at + PACKET_HEADER_SIZE);
  }
}

/** The functions below rely on this check. */
export function checkPackets(packets: Uint8Array): void {
  const view = viewOf(packets);
  let at = 0;
  while (at + PACKET_HEADER_SIZE <= packets.length) at = nextPacket(view, at);
  if (at !== packets.length) throw new FormatError('the message ends inside a packet');
}

export function packetIds(packets: Uint8Array): Set<number> {
  const view = viewOf(packets);
  const ids = new Set<number>();
  for (let at = 0; at < packets.length; at = nextPacket(view, at)) ids.add(view.getUint32(at));
  return ids;
}

/** Visits each packet where it lies, as `packets[start, end)`. */
export function forEachPacket(
  packets: Uint8Array,
  visit: (id: number, start: number, end: number) => void,
): void {
  const view = viewOf(packets);
  for (let at = 0; at < packets.length; at = nextPacket(view, at)) {
    visit(view.getUint32(at), at + PACKET_HEADER_SIZE, nextPacket(view, at));
  }
}

/** Copies the packets into the arena and adds them to `batch`, or else a verdict on them. */
export function loadPackets(packets: Uint8Array, arena: Arena, batch: Batch): void {
  const view = viewOf(packets);
  for (let at = 0; at < packets.length; at = nextPacket(view, at)) {
    const id = view.getUint32(at);
    const bytes = packets.subarray(at + PACKET_HEADER_SIZE, nextPacket(view, at));
    if (!arena.fits(1, bytes.length)) {
      batch.judge(id, 'queue-full');
      continue;
    }
    // The descriptor sets the kind.
    const packet = arena.load(bytes, 'ipv4', id);
    if (readDescriptor(packet, view, at + DESCRIPTOR_OFFSET)) batch.add(packet);
    else batch.judge(id, 'malformed-message');
  }
}
