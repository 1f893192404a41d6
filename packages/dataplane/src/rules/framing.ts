// The Ethernet header that an IP packet wears on a plane that carries only frames. Its two locally
// administered addresses, 02:55:50:00:00:02 and 02:55:50:00:00:01, mark it as one to take off again.

import type { Meter } from '@underpass/checksum';
import { EtherType, ethernet } from '@underpass/codecs/wire';
import type { Packet } from '../packet.ts';

const ADDRESS_WORDS = [0x02555000, 0x00020255, 0x50000001] as const;

export function frame(packet: Packet): void {
  const { view } = packet;
  const at = packet.push(ethernet.HEADER_LENGTH);
  view.setInt32(at, ADDRESS_WORDS[0]);
  view.setInt32(at + 4, ADDRESS_WORDS[1]);
  view.setInt32(at + 8, ADDRESS_WORDS[2]);
  view.setUint16(at + ethernet.Field.type, packet.kind === 'ipv4' ? EtherType.ipv4 : EtherType.ipv6);
  packet.kind = 'ethernet';
}

/** Leaves any other frame as it is. */
export function unframe(packet: Packet, meter: Meter): void {
  const { view, start: at } = packet;
  const isOurs =
    packet.length > ethernet.HEADER_LENGTH &&
    view.getInt32(at) === ADDRESS_WORDS[0] &&
    view.getInt32(at + 4) === ADDRESS_WORDS[1] &&
    view.getInt32(at + 8) === ADDRESS_WORDS[2];
  const etherType = isOurs ? view.getUint16(at + ethernet.Field.type) : 0;
  if (etherType !== EtherType.ipv4 && etherType !== EtherType.ipv6) return;
  packet.kind = etherType === EtherType.ipv4 ? 'ipv4' : 'ipv6';
  packet.pull(ethernet.HEADER_LENGTH, meter);
}
