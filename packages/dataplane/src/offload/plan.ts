// How a sending host gets two checksums written with a NIC that writes at most one.

import { Protocol, transport } from '@underpass/codecs/wire';
import type { Packet } from '../packet.ts';
import type { NicSettings } from '../settings.ts';
import type { Tunnel } from '../tunnel.ts';
import { isPartialTransport } from './checksum.ts';

export type Technique = 'none' | 'outer-offload' | 'derived' | 'rco' | 'lco' | 'inner-offload' | 'software';

export interface Plan {
  readonly technique: Technique;
  /**
   * What becomes of the inner checksum.
   * - `kept`: it needs nothing, or is not sent.
   * - `host`: the host writes it before adding the tunnel header.
   * - `remote`: the decapsulator writes it.
   * - `last`: it is the packet's one offloaded checksum, written after the outer one.
   */
  readonly inner: 'kept' | 'host' | 'remote' | 'last';
  /** For the trace. */
  readonly why: string;
}

const plan = (technique: Technique, inner: Plan['inner'], why: string): Plan => ({ technique, inner, why });

export const NOTHING_TO_DO = plan(
  'none',
  'kept',
  'The packet is final and the tunnel has no outer checksum.',
);
const OUTER_OFFLOAD = plan('outer-offload', 'kept', 'Only the outer checksum is left, and it is offloaded.');
const OUTER_IN_SOFTWARE = plan(
  'software',
  'kept',
  'Only the outer checksum is left, and the NIC cannot write it.',
);
const DERIVED = plan(
  'derived',
  'kept',
  'Compact LISP derives the outer checksum from the inner one that it omits.',
);
const REMOTE = plan(
  'rco',
  'remote',
  'Both ends accept RCO: the outer checksum is offloaded, and the receiver derives the inner one from it.',
);
const REMOTE_WITHOUT_OFFLOAD = plan(
  'rco',
  'remote',
  'Both ends accept RCO, but the NIC cannot write the outer checksum, so the host sums the packet once.',
);
const LOCAL = plan(
  'lco',
  'last',
  'RCO is not available, so the inner checksum is offloaded and the host derives the outer one from the headers.',
);
const INNER_OFFLOAD = plan(
  'inner-offload',
  'last',
  'The tunnel has no outer checksum, so the one offload goes to the inner checksum.',
);
const NO_OFFLOAD = plan(
  'software',
  'last',
  'The NIC has no transmit offload, so the host sums the payload once and derives any outer checksum.',
);
const BLIND_NIC = plan(
  'software',
  'host',
  'The NIC parses only plain TCP and UDP and cannot see into the tunnel, and RCO is not available.',
);
const SEALED = plan(
  'software',
  'host',
  'The plane covers, encrypts or streams its payload, so the inner checksum must be final first.',
);
const NOT_OFFLOADABLE = plan(
  'software',
  'host',
  'An offload would get this checksum wrong: it is a CRC, lies inside a payload that is no known tunnel, or has bytes after what it covers.',
);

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
