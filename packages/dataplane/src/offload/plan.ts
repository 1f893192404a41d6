// Which technique a sending host takes for a packet.

import { Protocol, transport } from '@underpass/codecs/wire';
import type { Packet } from '../packet.ts';
import type { NicSettings } from '../settings.ts';
import type { Tunnel } from '../tunnel.ts';
import { isPartialTransport } from './checksum.ts';
import {
  BLIND_NIC,
  DERIVED,
  INNER_OFFLOAD,
  LOCAL,
  NO_OFFLOAD,
  NOT_OFFLOADABLE,
  NOTHING_TO_DO,
  OUTER_IN_SOFTWARE,
  OUTER_OFFLOAD,
  type Plan,
  REMOTE,
  REMOTE_WITHOUT_OFFLOAD,
  SEALED,
} from './techniques.ts';

/** `isNested` says that the unfinished checksum is the innermost of a `Nest`. */
export function planChecksums(packet: Packet, tunnel: Tunnel, isNested = false): Plan {
  const { plane, site } = tunnel;
  const offloadsOuter = canOffload(site.nic, plane.protocol);
  const outerOnly = offloadsOuter ? OUTER_OFFLOAD : OUTER_IN_SOFTWARE;
  if (plane.omitsInnerChecksum) {
    if (packet.checksum === 'partial') return isPartialTransport(packet) ? outerOnly : NOT_OFFLOADABLE;
    return hasChecksum(packet) ? DERIVED : outerOnly;
  }
  if (packet.checksum !== 'partial') return tunnel.outerChecksum ? outerOnly : NOTHING_TO_DO;

  if (!isNested && !isOffloadable(packet)) return NOT_OFFLOADABLE;
  if (
    tunnel.rco &&
    plane.carriesRemote(tunnel, packet.checksumStart - packet.start + tunnel.framing(packet.kind))
  ) {
    return offloadsOuter ? REMOTE : REMOTE_WITHOUT_OFFLOAD;
  }
  if (tunnel.sealsPayload) return SEALED;
  if (site.nic.tx === 'generic' || (site.nic.zeroPass && tunnel.outerChecksum && offloadsOuter)) {
    return tunnel.outerChecksum ? LOCAL : INNER_OFFLOAD;
  }
  return site.nic.tx === 'specific' ? BLIND_NIC : NO_OFFLOAD;
}

/**
 * All that a plan and a tunnel header take from a classified packet, as one number. It is 0 for an unusual
 * packet, which shares its decisions with no other.
 */
export function shapeOf(packet: Packet, { plane }: Tunnel): number {
  if (packet.segmentSize > 0) return 0;
  const { kind } = packet;
  const base = kind === 'ipv4' ? 1 : kind === 'ipv6' ? 2 : kind === 'ethernet' ? 3 : 4;
  if (packet.checksum === 'partial') return partialShape(packet, base);
  return plane.omitsInnerChecksum && !hasChecksum(packet) ? 0 : base;
}

function partialShape(packet: Packet, base: number): number {
  const start = packet.checksumStart - packet.start;
  const isUsual = (start | packet.checksumOffset) <= 0xff && isOffloadable(packet);
  return isUsual ? (start << 16) | (packet.checksumOffset << 8) | base : 0;
}

/** Whether the host can leave the checksum of a plain packet of this protocol to something else. */
export function canOffload(nic: NicSettings, protocol: number): boolean {
  return nic.tx === 'generic' || ((nic.tx === 'specific' || nic.zeroPass) && protocol !== Protocol.gre);
}

function hasChecksum({ ip, view }: Packet): boolean {
  return (
    ip.protocol === Protocol.tcp || view.getUint16(ip.transport + transport.checksumOffset(ip.protocol)) !== 0
  );
}

function isOffloadable(packet: Packet): boolean {
  const { ip } = packet;
  if (!isPartialTransport(packet) || (ip.protocol !== Protocol.tcp && ip.protocol !== Protocol.udp))
    return false;
  return transport.coveredEnd(packet.view, ip) === packet.end;
}
