// Whether a site takes a packet that has come out of a tunnel.

import type { AddressSet } from '../address-set.ts';
import type { Arrival } from '../arrival.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet } from '../packet.ts';
import { acceptsInstance } from './trunk.ts';

/** A packet with no group policy is in this one (draft-lemon-vxlan-lisp-gpe-gbp, section 3.1). */
const DEFAULT_GROUP = 0;

/** For a classified packet. Without `eids`, its destination does not matter. */
export function admit(
  packet: Packet,
  arrival: Arrival,
  eids: AddressSet | undefined,
): DropReason | undefined {
  const { site, instance, groupPolicy = DEFAULT_GROUP } = arrival;
  if (!acceptsInstance(packet, instance, site)) return 'wrong-instance';
  if (site.refuseGroups.includes(groupPolicy)) return 'group-refused';
  const { kind, ip, view } = packet;
  if (!eids || (kind !== 'ipv4' && kind !== 'ipv6') || eids.has(view, ip.destination, ip.version))
    return undefined;
  // A bare segment is for the locator itself, which a site invites by choosing that flavour.
  return arrival.madeIpHeader && site.gte.flavour === 'transport' ? undefined : 'wrong-eid';
}
