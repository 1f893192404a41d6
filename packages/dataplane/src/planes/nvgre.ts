import { ethernet, PLANE_TABLE } from '@underpass/codecs/wire';
import type { Packet } from '../packet.ts';
import { pullHeader, pushHeader, readHeader, type Specials } from './entry.ts';

/** A sender removes a frame's VLAN tags, and a receiver drops a frame that has any (RFC 7637, section 3.3). */
export const NVGRE: Specials = {
  saves: tagsLength,
  encapsulate(packet, tunnel, departure) {
    const { start } = packet;
    const tags = tagsLength(packet);
    if (tags > 0) packet.memory.bytes.copyWithin(packet.push(-tags), start, start + ethernet.Field.type);
    pushHeader(PLANE_TABLE.nvgre, packet, tunnel, departure);
  },
  decapsulate(packet, arrival) {
    const refusal = readHeader(PLANE_TABLE.nvgre, packet, arrival) ?? pullHeader(packet, arrival);
    if (refusal) return refusal;
    return tagsLength(packet) > 0 && arrival.refuses('tagged-frame') ? 'tagged-frame' : undefined;
  },
};

function tagsLength({ kind, view, start, end }: Packet): number {
  const header = kind === 'ethernet' ? ethernet.headerLength(view, start, end) : 0;
  return Math.max(0, header - ethernet.HEADER_LENGTH);
}
