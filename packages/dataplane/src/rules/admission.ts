// Whether a site takes a packet that has come out of a tunnel.

import { prefixMatches } from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet } from '../packet.ts';
import { acceptsInstance } from './trunk.ts';

/** A packet with no group policy is in this one (draft-lemon-vxlan-lisp-gpe-gbp, section 3.1). */
const DEFAULT_GROUP = 0;

/** For a classified packet. With `anyEid`, its destination does not matter. */
export function admit(packet: Packet, arrival: Arrival, anyEid: boolean): DropReason | undefined {
  const { site, instance, groupPolicy = DEFAULT_GROUP } = arrival;
  if (!acceptsInstance(packet, instance, site)) return 'wrong-instance';
  if (site.refuseGroups.includes(groupPolicy)) return 'group-refused';
  const isIp = packet.kind === 'ipv4' || packet.kind === 'ipv6';
  return !isIp || anyEid || isForSite(packet, arrival) ? undefined : 'wrong-eid';
}

function isForSite({ ip, memory }: Packet, { site, madeIpHeader }: Arrival): boolean {
  // A bare segment is for the locator itself, which a site invites by choosing that flavour.
  if (madeIpHeader && site.gte.flavour === 'transport') return true;
  for (const eid of site.eids) {
    if (eid.address.length === ip.addressLength && prefixMatches(eid, memory.bytes, ip.destination))
      return true;
  }
  return false;
}
