import { ip, ipv4, ipv6 } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import type { LocatorOwners } from '@underpass/mapping';

const WORD_LENGTH = 4;

/** Undefined if the packet is too short to have a destination. */
function familyOf({ view, start, end }: Packet): typeof ipv4 | typeof ipv6 | undefined {
  const family = end > start && ip.isIpv4(view, start) ? ipv4 : ipv6;
  return end - start < family.HEADER_LENGTH ? undefined : family;
}

/** The site that has the packet's outer destination. */
export function destinationSite(owners: LocatorOwners, packet: Packet): string | undefined {
  const family = familyOf(packet);
  return (
    family &&
    owners.lookup(packet.memory.bytes, packet.start + family.Field.destination, family.ADDRESS_LENGTH)
  );
}

/** Most of a batch goes to one address, and this costs a fraction of a lookup. */
export function haveSameDestination(a: Packet, b: Packet): boolean {
  const family = familyOf(a);
  if (!family || family !== familyOf(b)) return false;
  const { destination } = family.Field;
  for (let at = destination; at < destination + family.ADDRESS_LENGTH; at += WORD_LENGTH) {
    if (a.view.getInt32(a.start + at) !== b.view.getInt32(b.start + at)) return false;
  }
  return true;
}
