import { ip } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import type { Ipv6Header } from '../settings.ts';
import { accountForHop, isRedefined } from '../zero-pass/redefined-ipv6.ts';

/** Returns false, and changes nothing, if the packet has no hop left. */
export function lowerTtl(packet: Packet, header: Ipv6Header): boolean {
  const { view, start } = packet;
  const ttl = ip.ttl(view, start);
  if (ttl <= 1) return false;
  ip.setTtl(view, start, ttl - 1);
  if (header === 'router-update' && isRedefined(packet, header)) accountForHop(packet);
  return true;
}
