import { ip, ipv4, ipv6 } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import type { LocatorOwners } from '@underpass/mapping';

/** The site that has the packet's outer destination. */
export function destinationSite(
  owners: LocatorOwners,
  { view, memory, start, end }: Packet,
): string | undefined {
  const family = end > start && ip.isIpv4(view, start) ? ipv4 : ipv6;
  if (end - start < family.HEADER_LENGTH) return undefined;
  return owners.lookup(memory.bytes, start + family.Field.destination, family.ADDRESS_LENGTH);
}
