import type { Address } from '@underpass/codecs';
import type { Outer, Tunnel } from '@underpass/dataplane';
import { type InstancePrefix, PrefixTrie } from '@underpass/mapping';
import { instancesOf, type Site } from '@underpass/topology';
import { type SitePlan, sendsInto } from '../plan.ts';
import { locatorOf } from '../site.ts';
import { InboundConnections } from './inbound-connections.ts';
import { Peer } from './peer.ts';

const hostPrefix = (address: Address): { address: Address; length: number } => ({
  address,
  length: address.length * 8,
});

/** One site's peers, by name, by EID and by locator. */
export class PeerTable {
  all: readonly Peer[] = [];
  readonly dialledIn = new InboundConnections();
  #instance = 0;
  #byEid = new PrefixTrie<Peer | 'self'>();
  #byLocator = new PrefixTrie<Peer>();
  #byTunnel = new WeakMap<Tunnel, Peer>();

  /** Returns the peers that have gone. */
  configure({ site, peers, mapServers }: SitePlan): Peer[] {
    const former = new Map(this.all.map((peer) => [peer.site.name, peer]));
    const instances = sendsInto(site);
    this.#instance = site.instance;
    this.#byEid = new PrefixTrie();
    this.#byLocator = new PrefixTrie();
    this.#byTunnel = new WeakMap();
    this.all = peers.map((other) => {
      const peer = former.get(other.name) ?? new Peer(other);
      const shared = instances.filter((instance) => instancesOf(other).includes(instance));
      const [first] = other.eids;
      peer.site = other;
      peer.routes = new Map(
        first && shared.map((instance) => [instance, { toward: { ...first, instance } }]),
      );
      if (mapServers.length === 0 || other.dialOnly || !former.has(other.name))
        peer.locators = other.rlocs.map(({ address }) => address);
      former.delete(other.name);
      this.#own(other, peer);
      this.#index(peer);
      return peer;
    });
    this.#own(site, 'self');
    this.dialledIn.keepOnly(this.all);
    return [...former.values()];
  }

  /** For when the map-server has the peer somewhere else. */
  move(peer: Peer, locators: readonly Address[]): void {
    for (const key of this.#keysOf(peer)) if (this.#byLocator.get(key) === peer) this.#byLocator.delete(key);
    peer.locators = locators;
    this.#byTunnel = new WeakMap();
    this.#index(peer);
  }

  /** The site that has the EID at `bytes[at]`. */
  ownerOf(instance: number, bytes: Uint8Array, at: number, length: number): Peer | 'self' | undefined {
    return this.#byEid.lookup(instance, bytes, at, length);
  }

  at(locator: Address, instance: number = this.#instance): Peer | undefined {
    return this.#byLocator.lookup(instance, locator, 0, locator.length);
  }

  /** A packet of an instance that is not the sender's is put down to the peer of the site's own. */
  senderOf(outer: Outer, instance: number): Peer | undefined {
    const { addresses, addressLength } = outer;
    return (
      this.#byLocator.lookup(instance, addresses, 0, addressLength) ??
      this.#byLocator.lookup(this.#instance, addresses, 0, addressLength) ??
      this.dialledIn.senderOf(outer)
    );
  }

  reachedBy(tunnel: Tunnel): Peer | undefined {
    const known = this.#byTunnel.get(tunnel);
    const peer = known ?? this.at(locatorOf(tunnel), tunnel.instance);
    if (peer && !known) this.#byTunnel.set(tunnel, peer);
    return peer;
  }

  #own(site: Site, owner: Peer | 'self'): void {
    for (const instance of instancesOf(site))
      for (const eid of site.eids) this.#byEid.set({ ...eid, instance }, owner);
  }

  #index(peer: Peer): void {
    for (const key of this.#keysOf(peer)) this.#byLocator.set(key, peer);
  }

  #keysOf({ site, locators, routes }: Peer): InstancePrefix[] {
    const prefixes = [
      ...locators.map(hostPrefix),
      site.compactPrefix ?? [],
      site.compact2Prefix ?? [],
    ].flat();
    return [...routes.keys()].flatMap((instance) => prefixes.map((prefix) => ({ ...prefix, instance })));
  }
}
