import type { Address } from '@underpass/codecs';
import { formatPrefix } from '@underpass/codecs';
import type { EidPrefix, SigningKey } from '@underpass/codecs/lisp-control';
import { type InstancePrefix, PrefixTrie } from '@underpass/mapping';
import { instancesOf, type Site, type Topology } from '@underpass/topology';

/** One of a site's configured prefixes. */
export interface Claim {
  readonly prefix: EidPrefix;
  readonly site: Site;
}

export function describeEid(eid: InstancePrefix): string {
  return `${formatPrefix(eid)}${eid.instance === 0 ? '' : ` in instance ${eid.instance}`}`;
}

/** What the topology says about who owns what. Where sites' prefixes nest, the inner one owns its space. */
export class SiteDirectory {
  readonly #siteKey: (site: Site) => Uint8Array;
  #topology: Topology;
  #claims = new PrefixTrie<Claim>();
  #byRloc = new PrefixTrie<Site>();
  #claimsText = '';

  constructor(topology: Topology, siteKey: (site: Site) => Uint8Array) {
    this.#siteKey = siteKey;
    this.#topology = topology;
    this.update(topology);
    // An unset variable should stop the start, not the first Map-Register.
    for (const site of topology.sites.values()) siteKey(site);
    for (const { keys } of Object.values(topology.mapServer.sites)) {
      for (const key of Object.values(keys)) key.bytes();
    }
  }

  get claims(): Pick<PrefixTrie<Claim>, 'lookup' | 'covering' | 'within' | 'widestUniformLength'> {
    return this.#claims;
  }

  /** Returns whether the configured prefixes changed. */
  update(topology: Topology): boolean {
    this.#topology = topology;
    this.#claims = new PrefixTrie();
    this.#byRloc = new PrefixTrie();
    for (const site of topology.sites.values()) {
      for (const instance of instancesOf(site)) {
        for (const eid of site.eids) {
          const prefix = { ...eid, instance };
          this.#claims.set(prefix, { prefix, site });
        }
      }
      for (const { address } of site.rlocs)
        this.#byRloc.set({ instance: 0, address, length: address.length * 8 }, site);
    }
    const before = this.#claimsText;
    this.#claimsText = Array.from(this.#claims.values(), ({ prefix }) => describeEid(prefix)).join();
    return this.#claimsText !== before;
  }

  named(name: string): Site | undefined {
    return this.#topology.sites.get(name);
  }

  ownerOf(prefix: InstancePrefix): Site | undefined {
    return this.#claims.covering(prefix)?.site;
  }

  withRloc(address: Address): Site | undefined {
    return this.#byRloc.lookup(0, address, 0, address.length);
  }

  secret(site: Site, keyId: number): Uint8Array | undefined {
    return keyId === 0 ? this.#siteKey(site) : this.#settings(site)?.keys[keyId]?.bytes();
  }

  /** For a message that answers no signed one, and so has no manner to copy. */
  signingKey(site: Site): SigningKey {
    return { secret: this.#siteKey(site) };
  }

  understandsDataPlanes(site: Site): boolean {
    return this.#settings(site)?.multipleDataPlanes ?? false;
  }

  #settings(site: Site): Topology['mapServer']['sites'][string] | undefined {
    const { sites } = this.#topology.mapServer;
    return Object.hasOwn(sites, site.name) ? sites[site.name] : undefined;
  }
}
