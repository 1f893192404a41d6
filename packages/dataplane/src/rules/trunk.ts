// The receiving half of `vlanInstances` (LISP-GPE, section 4.4).

import { EtherType, ethernet } from '@underpass/codecs/wire';
import { instanceOf } from '../classify.ts';
import type { Packet } from '../packet.ts';
import type { SiteSettings } from '../settings.ts';

const VLAN_BITS = 0x0fff;

/** A frame of the site's own instance must not reach a VLAN that belongs to another. */
export function acceptsInstance(packet: Packet, instance: number, site: SiteSettings): boolean {
  if (instance === site.instance)
    return site.vlanInstances.size === 0 || instanceOf(packet, site) === instance;
  return packet.kind === 'ethernet' && site.trunkInstances.includes(instance);
}

/**
 * Puts a frame of a trunk's instance into the VLAN that this site has for it: the sender may use another,
 * or none. The frame's sum is not kept up, so its checksums must have been seen to.
 */
export function retag(frame: Packet, instance: number, site: SiteSettings): void {
  if (instanceOf(frame, site) === instance) return;
  const { view, start } = frame;
  if (!ethernet.isTagged(view, start)) {
    frame.memory.bytes.copyWithin(frame.push(ethernet.TAG_LENGTH), start, start + ethernet.Field.type);
    view.setInt32(frame.start + ethernet.Field.type, EtherType.vlan << 16);
  }
  const tag = frame.start + ethernet.Field.tag;
  for (const [vlan, mapped] of site.vlanInstances) {
    if (mapped !== instance) continue;
    view.setUint16(tag, (view.getUint16(tag) & ~VLAN_BITS) | vlan);
    return;
  }
}
