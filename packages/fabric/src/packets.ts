// The packets of a message, one after another to its end:
//
//   id:32 | length:32 | the engine's descriptor | bytes

import { FormatError } from '@underpass/codecs';
import {
  type Arena,
  type Batch,
  DESCRIPTOR_LENGTH,
  type Packet,
  readDescriptor,
  writeDescriptor,
} from '@underpass/dataplane';

const LENGTH_OFFSET = 4;
const DESCRIPTOR_OFFSET = 8;
export const PACKET_HEADER_SIZE = DESCRIPTOR_OFFSET + DESCRIPTOR_LENGTH;
/** The descriptor sets the true one. */
const ANY_KIND = 'ipv4';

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

/** Whether `next` lies where a message would have it: one header after the end of `packet`. */
function follows(packet: Packet, next: Packet): boolean {
  return next.start === packet.end + PACKET_HEADER_SIZE && next.memory === packet.memory;
}

/**
 * Moves scattered packets into a row for `writePackets`, which takes their room from them. A copy within the
 * arena costs a quarter of one out of it.
 */
export function lineUp(batch: Batch, arena: Arena): void {
  if (batch.count < 2 || follows(batch.at(0), batch.at(1))) return;
  const size = packedSize(batch);
  if (!arena.fits(1, size)) return;
  let at = arena.allocate(size, ANY_KIND, 0).start;
  for (let index = 0; index < batch.count; index++) {
    const packet = batch.at(index);
    if (packet.memory !== arena) return;
    const shift = at + PACKET_HEADER_SIZE - packet.start;
    arena.copy(packet.start + shift, packet.start, packet.end);
    packet.start += shift;
    packet.end += shift;
    packet.checksumStart += shift;
    packet.innerNetwork &&= packet.innerNetwork + shift;
    at = packet.end;
  }
}

/** `target` must be `packedSize` bytes long. Packets that are laid out as in a message are copied as one. */
export function writePackets(batch: Batch, target: Uint8Array): void {
  for (let index = 0, at = 0; index < batch.count; ) {
    const first = batch.at(index++);
    let last = first;
    while (index < batch.count && follows(last, batch.at(index))) last = batch.at(index++);
    target.set(first.memory.bytes.subarray(first.start, last.end), at + PACKET_HEADER_SIZE);
    at += PACKET_HEADER_SIZE + last.end - first.start;
  }
  const view = viewOf(target);
  for (let index = 0, at = 0; index < batch.count; index++) {
    const packet = batch.at(index);
    view.setInt32(at, packet.id);
    view.setInt32(at + LENGTH_OFFSET, packet.length);
    writeDescriptor(packet, view, at + DESCRIPTOR_OFFSET);
    at += PACKET_HEADER_SIZE + packet.length;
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

function load(packets: Uint8Array, arena: Arena, batch: Batch, withRoom: boolean): void {
  if (!arena.fits(1, packets.length)) {
    forEachPacket(packets, (id) => batch.judge(id, 'queue-full'));
    return;
  }
  const { start, end, view } = arena.load(packets, ANY_KIND, 0);
  for (let at = start, next = at; at < end; at = next) {
    const id = view.getUint32(at);
    const first = at + PACKET_HEADER_SIZE;
    next = nextPacket(view, at);
    if (withRoom && !arena.fits(1, next - first)) {
      batch.judge(id, 'queue-full');
      continue;
    }
    const packet = withRoom
      ? arena.allocate(next - first, ANY_KIND, id)
      : arena.describe(first, next - first, ANY_KIND, id);
    if (withRoom) arena.copy(packet.start, first, next);
    if (readDescriptor(packet, view, at + DESCRIPTOR_OFFSET)) batch.add(packet);
    else batch.judge(id, 'malformed-message');
  }
}

/** Copies each packet into the arena, with room around it, and adds it to `batch`, or else a verdict on it. */
export function loadPackets(packets: Uint8Array, arena: Arena, batch: Batch): void {
  load(packets, arena, batch, true);
}

/** The same for work that adds nothing to a packet: they stay as the message has them, with no room between. */
export function loadInPlace(packets: Uint8Array, arena: Arena, batch: Batch): void {
  load(packets, arena, batch, false);
}
