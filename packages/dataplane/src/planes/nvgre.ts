import { EtherType, ethernet, gre, Protocol } from '@underpass/codecs/wire';
import type { Packet } from '../packet.ts';
import { Capability } from '../plane.ts';
import type { TunnelView } from './entry.ts';
import { definePlane, type PlaneEntry } from './entry.ts';
import { kindOf } from './geneve.ts';

const { Field, Flag } = gre;

export const nvgrePlane: PlaneEntry = definePlane({
  name: 'nvgre',
  title: 'NVGRE (RFC 7637)',
  capability: Capability.nvgre,
  protocol: Protocol.gre,
  port: 0,
  payloads: ['ethernet'],
  overhead: (tunnel) => gre.headerLength(flagsFor(tunnel)),
  carriesRemote: (_tunnel, start) => gre.canEncodeRemote(start),
  saves: tagsLength,

  encapsulate(packet, tunnel, { remote }) {
    const { view, start } = packet;
    const tags = tagsLength(packet);
    if (tags > 0) packet.memory.bytes.copyWithin(packet.push(-tags), start, start + ethernet.Field.type);
    const flags = flagsFor(tunnel);
    const announced = remote
      ? gre.encodeRemote(packet.checksumStart - packet.start, packet.checksumOffset)
      : 0;
    const at = packet.push(gre.headerLength(flags));
    view.setInt32(at, (flags << 16) | EtherType.ethernet);
    if (flags & Flag.checksum) view.setInt32(at + Field.checksum, announced);
    // GRE has no port, so the flow's entropy goes into the key. Linux matches a tunnel by the whole
    // key, and so needs a fixed one: a site gets that by having a single source port.
    view.setInt32(
      at + gre.keyField(flags),
      (tunnel.instance << 8) | (tunnel.sourcePort(packet.flowHash) & 0xff),
    );
  },

  decapsulate(packet, arrival) {
    const { view, start: at } = packet;
    const flags = view.getUint16(at);
    if (flags & gre.UNSUPPORTED_FLAGS) return 'unsupported-flag';
    if (packet.length < gre.headerLength(flags)) return 'malformed-tunnel';
    const kind = kindOf(view.getUint16(at + Field.etherType));
    if (!kind) return 'unknown-payload';
    if (flags & Flag.key) arrival.instance = view.getUint32(at + gre.keyField(flags)) >>> 8;
    packet.kind = kind;
    packet.pull(gre.headerLength(flags), arrival.meter);
    if (tagsLength(packet) > 0 && arrival.refuses('tagged-frame')) return 'tagged-frame';
    if (!(flags & Flag.checksum) || !gre.hasRemote(view, at)) return undefined;
    const start = packet.start + gre.remoteStart(view, at);
    return arrival.expectRemote(start, start + gre.remoteOffset(view, at));
  },
});

/** A sender removes a frame's VLAN tags, and a receiver drops a frame that has any (RFC 7637, section 3.3). */
function tagsLength({ kind, view, start, end }: Packet): number {
  const header = kind === 'ethernet' ? ethernet.headerLength(view, start, end) : 0;
  return Math.max(0, header - ethernet.HEADER_LENGTH);
}

function flagsFor(tunnel: TunnelView): number {
  return Flag.key | (tunnel.outerChecksum ? Flag.checksum : 0);
}
