import { ip, ipv4, ipv6 } from '@underpass/codecs/wire';
import type { Batch, Packet } from '@underpass/dataplane';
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

/**
 * The index of the first packet after `first` that goes to another address. Most of a batch goes to one, and
 * this costs a fraction of a lookup.
 */
export function endOfRun(packets: Batch, first: number): number {
  const model = packets.at(first);
  const family = familyOf(model);
  if (!family) return first + 1;
  const from = family.Field.destination;
  const to = from + family.ADDRESS_LENGTH;
  const isIpv4 = family === ipv4;
  for (let index = first + 1; index < packets.count; index++) {
    const { view, start, end } = packets.at(index);
    if (end - start < to || ip.isIpv4(view, start) !== isIpv4) return index;
    for (let at = from; at < to; at += WORD_LENGTH) {
      if (view.getInt32(start + at) !== model.view.getInt32(model.start + at)) return index;
    }
  }
  return packets.count;
}
