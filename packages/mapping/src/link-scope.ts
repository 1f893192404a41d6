import type { Packet } from '@underpass/dataplane';

const IPV4_LOCAL_CONTROL_BLOCK = 0xe000_00;
const IPV6_MULTICAST = 0xff;
const IPV6_LINK_SCOPE = 2;

/** Whether an IP packet is multicast that no router forwards: 224.0.0.0/24, or IPv6 of at most link scope. */
export function isForThisLink({ kind, ip, view }: Packet): boolean {
  if (kind === 'ethernet' || kind === 'nsh') return false;
  const word = view.getUint32(ip.destination);
  if (ip.version === 4) return word >>> 8 === IPV4_LOCAL_CONTROL_BLOCK;
  return word >>> 24 === IPV6_MULTICAST && ((word >>> 16) & 0xf) <= IPV6_LINK_SCOPE;
}
