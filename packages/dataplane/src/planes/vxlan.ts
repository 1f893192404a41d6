import { Port, shim, vxlan } from '@underpass/codecs/wire';
import { PAYLOAD_KINDS } from '../packet.ts';
import { Capability } from '../plane.ts';
import { ALWAYS_ALIKE, definePlane, type PlaneEntry } from './entry.ts';
import { ALIKE_WITHOUT_IOAM, pullShims, pushShims, shimsLength } from './shims.ts';

const { Field, Flag, GpeFlag, HEADER_LENGTH } = vxlan;

export const vxlanPlane: PlaneEntry = definePlane({
  ...ALWAYS_ALIKE,
  name: 'vxlan',
  title: 'VXLAN (RFC 7348)',
  capability: Capability.vxlan,
  port: Port.vxlan,
  payloads: ['ethernet'],
  overhead: () => HEADER_LENGTH,
  carriesRemote: (_tunnel, start) => vxlan.canEncodeRemote(start),

  encapsulate(packet, { site, instance }, { remote }) {
    const flags =
      Flag.vni | (site.groupPolicy === undefined ? 0 : Flag.groupPolicy) | (remote ? Flag.remoteChecksum : 0);
    const last = remote ? vxlan.encodeRemote(packet.checksumStart - packet.start, packet.checksumOffset) : 0;
    const at = packet.push(HEADER_LENGTH);
    packet.view.setInt32(at, (flags << 16) | (site.groupPolicy ?? 0));
    packet.view.setInt32(at + Field.vni, (instance << 8) | last);
  },

  decapsulate(packet, arrival) {
    const { view, start: at } = packet;
    if (packet.length < HEADER_LENGTH) return 'malformed-tunnel';
    const flags = view.getUint16(at);
    if (!(flags & Flag.vni)) return 'malformed-tunnel';
    arrival.instance = vxlan.vni(view, at);
    if (flags & Flag.groupPolicy) arrival.groupPolicy = view.getUint16(at + Field.group);
    packet.kind = 'ethernet';
    packet.pull(HEADER_LENGTH, arrival.meter);
    if (!(flags & Flag.remoteChecksum)) return undefined;
    const start = packet.start + vxlan.remoteStart(view, at);
    return arrival.expectRemote(start, start + vxlan.remoteOffset(view, at));
  },
});

export const vxlanGpePlane: PlaneEntry = definePlane({
  ...ALIKE_WITHOUT_IOAM,
  name: 'vxlan-gpe',
  title: 'VXLAN Generic Protocol Extension',
  capability: Capability.vxlanGpe,
  port: Port.vxlanGpe,
  payloads: PAYLOAD_KINDS,
  overhead: (tunnel) => HEADER_LENGTH + shimsLength(tunnel.site, false),

  encapsulate(packet, tunnel, departure) {
    const next = pushShims(packet, tunnel.site, departure);
    const at = packet.push(HEADER_LENGTH);
    packet.view.setInt32(at, ((GpeFlag.vni | GpeFlag.protocol) << 16) | next);
    packet.view.setInt32(at + Field.vni, tunnel.instance << 8);
  },

  decapsulate(packet, arrival) {
    const { view, start: at } = packet;
    if (packet.length < HEADER_LENGTH) return 'malformed-tunnel';
    const flags = view.getUint16(at);
    if (flags & GpeFlag.version) return 'unsupported-flag';
    if (flags & GpeFlag.oam && arrival.refuses('control-message')) return 'control-message';
    if (flags & GpeFlag.vni) arrival.instance = vxlan.vni(view, at);
    const next =
      flags & GpeFlag.protocol ? view.getUint8(at + Field.nextProtocol) : shim.NextProtocol.ethernet;
    return pullShims(packet, arrival, next);
  },
});
