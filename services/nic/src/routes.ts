import { ip, ipv4, ipv6 } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import { PrefixTrie } from '@underpass/mapping';
import type { Topology } from '@underpass/topology';

/** The underlay has one address space. */
const INSTANCE = 0;

/** Which site each outer destination belongs to. An external site is not on the emulated underlay. */
export class Routes {
  readonly #owners = new PrefixTrie<string>();

  constructor(topology: Topology) {
    for (const { name, rlocs, compactPrefix, compact2Prefix } of topology.localSites()) {
      const hosts = rlocs.map(({ address }) => ({ address, length: address.length * 8 }));
      for (const prefix of [...hosts, compactPrefix, compact2Prefix]) {
        if (prefix) this.#owners.set({ instance: INSTANCE, ...prefix }, name);
      }
    }
  }

  siteOf({ view, memory, start, end }: Packet): string | undefined {
    const family = end > start && ip.isIpv4(view, start) ? ipv4 : ipv6;
    if (end - start < family.HEADER_LENGTH) return undefined;
    const destination = start + family.Field.destination;
    return this.#owners.lookup(INSTANCE, memory.bytes, destination, family.ADDRESS_LENGTH);
  }
}
