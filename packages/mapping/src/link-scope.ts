import type { Address } from '@underpass/codecs';
import type { Packet } from '@underpass/dataplane';

const IPV4_LOCAL_CONTROL_BLOCK = 0xe000_00;
const IPV4_BROADCAST = 0xffff_ffff;
const IPV6_MULTICAST = 0xff;
const IPV6_LINK_SCOPE = 2;

/** Whether an address that starts with these 32 bits is multicast that no router forwards. */
function isLinkScope(word: number, isIpv4: boolean): boolean {
  if (isIpv4) return word >>> 8 === IPV4_LOCAL_CONTROL_BLOCK;
  return word >>> 24 === IPV6_MULTICAST && ((word >>> 16) & 0xf) <= IPV6_LINK_SCOPE;
}

/** Whether an IP packet is for 224.0.0.0/24, or for an IPv6 group of at most link scope. */
export function isForThisLink({ kind, ip, view }: Packet): boolean {
  return (
    kind !== 'ethernet' && kind !== 'nsh' && isLinkScope(view.getUint32(ip.destination), ip.version === 4)
  );
}

/** RFC 9301 section 5.4 rules out broadcast and link-local multicast. */
export function canBeLocator(address: Address): boolean {
  const word = new DataView(address.buffer, address.byteOffset).getUint32(0);
  return !isLinkScope(word, address.length === 4) && (address.length !== 4 || word !== IPV4_BROADCAST);
}
