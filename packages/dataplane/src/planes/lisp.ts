import { lisp, Port } from '@underpass/codecs/wire';
import { type Arrival, MAX_REMOTE_CHECKSUMS } from '../arrival.ts';
import type { DropReason } from '../drop-reasons.ts';
import { PAYLOAD_KINDS, type Packet } from '../packet.ts';
import { Capability } from '../plane.ts';
import type { TunnelView } from './entry.ts';
import { ALWAYS_ALIKE, definePlane, type PlaneEntry, takeIpPayload } from './entry.ts';
import { ALIKE_WITHOUT_IOAM, pullShims, pushShims, shimsLength } from './shims.ts';

export const lispPlane: PlaneEntry = definePlane({
  ...ALWAYS_ALIKE,
  name: 'lisp',
  title: 'LISP (RFC 9300)',
  capability: Capability.lisp,
  port: Port.lisp,
  payloads: ['ipv4', 'ipv6'],
  overhead: () => lisp.HEADER_LENGTH,
  encapsulate(packet, tunnel) {
    pushHeader(packet, tunnel, instanceFlag(tunnel), lisp.Width.lisp);
  },
  decapsulate(packet, arrival) {
    return pullPlainHeader(packet, arrival) ?? takeIpPayload(packet);
  },
});

export const lispL2Plane: PlaneEntry = definePlane({
  ...ALWAYS_ALIKE,
  name: 'lisp-l2',
  title: 'Layer 2 LISP',
  capability: Capability.lispL2,
  port: Port.lispL2,
  payloads: ['ethernet'],
  overhead: () => lisp.HEADER_LENGTH,
  encapsulate(packet, tunnel) {
    // With I set, Linux's VXLAN on the same port reads the header as its own.
    pushHeader(packet, tunnel, lisp.Flag.instance, lisp.Width.lisp);
  },
  decapsulate(packet, arrival) {
    packet.kind = 'ethernet';
    return pullPlainHeader(packet, arrival);
  },
});

export const lispGpePlane: PlaneEntry = definePlane({
  ...ALIKE_WITHOUT_IOAM,
  name: 'lisp-gpe',
  title: 'LISP Generic Protocol Extension',
  capability: Capability.lispGpe,
  port: Port.lisp,
  payloads: PAYLOAD_KINDS,
  overhead: (tunnel, _kind, remote) => lisp.HEADER_LENGTH + shimsLength(tunnel.site, remote),
  carriesRemote: () => true,
  remotePairs: () => MAX_REMOTE_CHECKSUMS,
  encapsulate(packet, tunnel, departure) {
    const next = pushShims(packet, tunnel.site, departure);
    pushHeader(packet, tunnel, instanceFlag(tunnel) | lisp.Flag.protocol, lisp.Width.gpe);
    packet.view.setUint8(packet.start + lisp.Field.nextProtocol, next);
  },
  recognises: (packet) => hasFlag(packet, lisp.Flag.protocol),
  decapsulate(packet, arrival) {
    return (
      readHeader(packet, arrival, lisp.Width.gpe) ??
      pullShims(packet, arrival, packet.view.getUint8(packet.start + lisp.Field.nextProtocol))
    );
  },
});

export function instanceFlag(tunnel: TunnelView): number {
  return tunnel.instance === 0 ? 0 : lisp.Flag.instance;
}

export function hasFlag(packet: Packet, flag: number): boolean {
  return packet.length > 0 && (packet.view.getUint8(packet.start) & flag) !== 0;
}

function pushHeader(packet: Packet, { signals, instance }: TunnelView, flags: number, width: number): void {
  const at = packet.push(lisp.HEADER_LENGTH);
  packet.view.setInt32(at, lisp.firstWord(signals, flags, width));
  packet.view.setInt32(at + lisp.Field.secondWord, lisp.secondWord(signals, flags, instance));
}

function readHeader(packet: Packet, arrival: Arrival, width: number): DropReason | undefined {
  const { view, start } = packet;
  if (packet.length < lisp.HEADER_LENGTH) return 'malformed-tunnel';
  // The key bits announce an encrypted payload (RFC 8061).
  if (hasFlag(packet, lisp.Flag.key)) return 'unsupported-flag';
  const second = view.getInt32(start + lisp.Field.secondWord);
  arrival.instance = lisp.readWords(view.getInt32(start), second, width, arrival.signals);
  return undefined;
}

function pullPlainHeader(packet: Packet, arrival: Arrival): DropReason | undefined {
  const refusal = readHeader(packet, arrival, lisp.Width.lisp);
  if (!refusal) packet.pull(lisp.HEADER_LENGTH, arrival.meter);
  return refusal;
}
