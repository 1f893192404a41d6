import type { Address, Prefix } from '@underpass/codecs';
import type { Eid } from '@underpass/codecs/lisp-control';
import { type PlaneName, portOf, type Tunnel, type TunnelOptions } from '@underpass/dataplane';
import { LocatorOwners, PrefixTrie } from '@underpass/mapping';
import type { Topology } from '@underpass/topology';

export function destinationOf({ addresses }: Tunnel): Address {
  const length = addresses.byteLength / 2;
  return new Uint8Array(addresses.buffer, addresses.byteOffset + length, length);
}

function lastAddress({ address, length }: Prefix): Address {
  return address.map((byte, index) => byte | (0xff >> Math.min(8, Math.max(0, length - index * 8))));
}

/** What the encapsulator may take from a topology: the emulated underlay's layout. Mappings are not among it. */
export class Directory {
  readonly #topology: Topology;
  readonly #locators: LocatorOwners;
  readonly #eidOwners = new PrefixTrie<string>();
  readonly #eids = new Map<string, Eid | undefined>();
  readonly #receivers = new WeakMap<Tunnel, string>();

  constructor(topology: Topology) {
    this.#topology = topology;
    this.#locators = new LocatorOwners(topology.localSites());
    for (const { name, eids, instance } of topology.sites.values()) {
      for (const eid of eids) this.#eidOwners.set({ ...eid, instance }, name);
    }
  }

  has(name: string): boolean {
    return this.#topology.sites.has(name);
  }

  /** The EID to resolve for packets that are sent to a site by name: its first that no other site lies over. */
  eidOf(name: string): Eid | undefined {
    if (!this.#eids.has(name)) {
      const { eids, instance } = this.#topology.site(name);
      const address = eids
        .flatMap((eid) => [eid.address, lastAddress(eid)])
        .find((candidate) => this.#eidOwners.lookup(instance, candidate, 0, candidate.length) === name);
      this.#eids.set(name, address && { instance, address });
    }
    return this.#eids.get(name);
  }

  /** Undefined if no site of the testbed has the tunnel's far end. */
  receiverOf(tunnel: Tunnel): string | undefined {
    const known = this.#receivers.get(tunnel);
    if (known !== undefined) return known;
    const name = this.#locators.lookup(destinationOf(tunnel));
    if (name !== undefined) this.#receivers.set(tunnel, name);
    return name;
  }

  ownerOf(locator: Address): string | undefined {
    return this.#locators.lookup(locator);
  }

  /** What the file settles about a tunnel: mappings carry neither an MTU nor a port. */
  underlay(from: string, locator: Address, plane: PlaneName): Pick<TunnelOptions, 'mtu' | 'port'> {
    const to = this.ownerOf(locator);
    return {
      mtu: this.mtu(from, locator),
      port: to === undefined ? undefined : portOf(this.#topology.site(to), plane),
    };
  }

  mtu(from: string, locator: Address): number | undefined {
    const to = this.ownerOf(locator);
    return to === undefined ? undefined : this.#topology.linkFrom(from, to).mtu;
  }
}
