import { AddressSet } from '../address-set.ts';
import type { Arrival } from '../arrival.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet } from '../packet.ts';
import type { SiteSettings } from '../settings.ts';
import { acceptsInstance } from './trunk.ts';

/** A packet with no group policy is in this one (draft-lemon-vxlan-lisp-gpe-gbp, section 3.1). */
const DEFAULT_GROUP = 0;

/** Whether a site takes a packet that has come out of a tunnel. */
export class Admission {
  readonly #eids: AddressSet;
  /** The instance whose packets all pass the site's policy, or -1. */
  readonly #openInstance: number;

  constructor({ eids, instance, vlanInstances, refuseGroups }: SiteSettings) {
    this.#eids = new AddressSet(eids);
    this.#openInstance = vlanInstances.size + refuseGroups.length === 0 ? instance : -1;
  }

  /** For a classified packet. With `needsEid`, it is IP and must be for one of the site's. */
  refusal(packet: Packet, arrival: Arrival, needsEid: boolean): DropReason | undefined {
    const refusal = arrival.instance === this.#openInstance ? undefined : policyRefusal(packet, arrival);
    const { view, ip } = packet;
    if (refusal !== undefined || !needsEid || this.#eids.has(view, ip.destination, ip.version))
      return refusal;
    // A bare segment is for the locator itself, which a site invites by choosing that flavour.
    return arrival.madeIpHeader && arrival.site.gte.flavour === 'transport' ? undefined : 'wrong-eid';
  }
}

function policyRefusal(
  packet: Packet,
  { site, instance, groupPolicy = DEFAULT_GROUP }: Arrival,
): DropReason | undefined {
  if (!acceptsInstance(packet, instance, site)) return 'wrong-instance';
  return site.refuseGroups.includes(groupPolicy) ? 'group-refused' : undefined;
}
