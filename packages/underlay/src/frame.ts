// The Ethernet frame around a packet. It is built only where something looks at it.

import { crc32, EtherType, ethernet } from '@underpass/codecs/wire';
import type { Batch, Packet } from '@underpass/dataplane';
import type { Observer } from './crossing.ts';

/** Locally administered, and the same on every wire. */
const ADDRESSES = Uint8Array.of(2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1);

export function etherTypeOf({ kind }: Packet): number {
  return kind === 'ipv4' ? EtherType.ipv4 : EtherType.ipv6;
}

function whileFramed<Result>(packet: Packet, etherType: number, look: () => Result): Result {
  const { kind, start } = packet;
  const at = packet.push(ethernet.HEADER_LENGTH);
  packet.memory.bytes.set(ADDRESSES, at);
  packet.view.setUint16(at + ethernet.Field.type, etherType);
  packet.kind = 'ethernet';
  const result = look();
  packet.start = start;
  packet.kind = kind;
  return result;
}

/** The IEEE 802.3 frame check sequence. */
export function frameCheck(packet: Packet, etherType: number): number {
  return whileFramed(packet, etherType, () => crc32(packet.memory.bytes, packet.start, packet.end));
}

/** Ends a step whose packets start at a zero-pass header, and shows the first as the frame that it is. */
export function showZeroPassFrame(observer: Observer, name: string, batch: Batch): void {
  const show = (): void => observer.step('sender', name, batch);
  if (batch.count > 0) whileFramed(batch.at(0), EtherType.zeroPass, show);
  else show();
}
