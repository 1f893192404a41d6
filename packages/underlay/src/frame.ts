// The Ethernet frame around a packet. It is built only where something looks at it.

import { crc32, EtherType, ethernet } from '@underpass/codecs/wire';
import type { Batch, Packet } from '@underpass/dataplane';
import type { Observer } from './crossing.ts';

/** 0 is from the link's first end. */
export type Direction = 0 | 1;

/** Locally administered: on every wire, 02:00:00:00:00:01 is the interface nearer to the link's first end. */
const ADDRESSES = [
  Uint8Array.of(2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1),
  Uint8Array.of(2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2),
] as const;

export function opposite(direction: Direction): Direction {
  return direction === 0 ? 1 : 0;
}

export function etherTypeOf({ kind }: Packet): number {
  return kind === 'ipv4' ? EtherType.ipv4 : EtherType.ipv6;
}

function whileFramed<Result>(
  packet: Packet,
  etherType: number,
  direction: Direction,
  look: () => Result,
): Result {
  const { kind, start } = packet;
  const at = packet.push(ethernet.HEADER_LENGTH);
  packet.memory.bytes.set(ADDRESSES[direction], at);
  packet.view.setUint16(at + ethernet.Field.type, etherType);
  packet.kind = 'ethernet';
  const result = look();
  packet.start = start;
  packet.kind = kind;
  return result;
}

/** The IEEE 802.3 frame check sequence. */
export function frameCheck(packet: Packet, etherType: number, direction: Direction): number {
  return whileFramed(packet, etherType, direction, () =>
    crc32(packet.memory.bytes, packet.start, packet.end),
  );
}

export function copyFrame(packet: Packet, etherType: number, direction: Direction): Uint8Array {
  return whileFramed(packet, etherType, direction, () => packet.bytes().slice());
}

/** Ends a step whose packets start at a zero-pass header, and shows the first as the frame that it is. */
export function showZeroPassFrame(
  observer: Observer,
  name: string,
  batch: Batch,
  direction: Direction,
): void {
  const show = (): void => observer.step('sender', name, batch);
  if (batch.count > 0) whileFramed(batch.at(0), EtherType.zeroPass, direction, show);
  else show();
}
