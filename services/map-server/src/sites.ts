import { createHmac } from 'node:crypto';
import type { Address } from '@underpass/codecs';
import { formatPrefix } from '@underpass/codecs';
import type { EidPrefix, MappingRecord, SigningKey } from '@underpass/codecs/lisp-control';
import {
  declaredPlanes,
  type InstancePrefix,
  PrefixTrie,
  signingKey,
  withDeclaredPlanes,
} from '@underpass/mapping';
import { instancesOf, type MapServerSettings, type Site, type Topology } from '@underpass/topology';
import { FINGERPRINT_LENGTH } from './registration/format.ts';

/** One of a site's configured prefixes. */
export interface Claim {
  readonly prefix: EidPrefix;
  readonly site: Site;
}

export function describeEid(eid: InstancePrefix): string {
  return `${formatPrefix(eid)}${eid.instance === 0 ? '' : ` in instance ${eid.instance}`}`;
}

const hostPrefix = (address: Address): InstancePrefix => ({
  instance: 0,
  address,
  length: address.length * 8,
});

/** What the topology says about who owns what. Where sites' prefixes nest, the inner one owns its space. */
export class SiteDirectory {
  readonly #siteKey: (site: Site) => Uint8Array;
  readonly #signers = new WeakMap<Site, Map<number, string>>();
  #topology: Topology;
  #gist = '';
  #claims = new PrefixTrie<Claim>();
  #byRloc = new PrefixTrie<Site[]>();
  /** By site name: how its latest Map-Register was signed, and where it came from. */
  readonly #registrants = new Map<string, { key: SigningKey; address: Address }>();
  /** The names of those sites, by that address. */
  readonly #byRegistrant = new PrefixTrie<Set<string>>();

  constructor(topology: Topology, siteKey: (site: Site) => Uint8Array) {
    this.#siteKey = siteKey;
    this.#topology = topology;
    this.update(topology);
  }

  get settings(): MapServerSettings {
    return this.#topology.mapServer;
  }

  get claims(): Pick<PrefixTrie<Claim>, 'lookup' | 'covering' | 'within' | 'widestUniformLength'> {
    return this.#claims;
  }

  /**
   * Returns whether anything changed that bears on registrations or answers. Throws, and changes nothing, if a
   * key is to come from a variable that is not set.
   */
  update(topology: Topology): boolean {
    for (const site of topology.sites.values()) this.#siteKey(site);
    for (const { keys } of Object.values(topology.mapServer.sites)) {
      for (const key of Object.values(keys)) key.bytes();
    }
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
      for (const { address } of site.rlocs) {
        const rloc = hostPrefix(address);
        this.#byRloc.set(rloc, [...(this.#byRloc.get(rloc) ?? []), site]);
      }
    }
    for (const name of this.#registrants.keys()) if (!topology.sites.has(name)) this.#forgetRegistrant(name);
    const before = this.#gist;
    this.#gist = JSON.stringify([
      topology.revealDocument().mapServer,
      Array.from(topology.sites.values(), (site) => this.#gistOf(site)),
    ]);
    return this.#gist !== before;
  }

  get topology(): Topology {
    return this.#topology;
  }

  all(): Iterable<Site> {
    return this.#topology.sites.values();
  }

  named(name: string): Site | undefined {
    return this.#topology.sites.get(name);
  }

  ownerOf(prefix: InstancePrefix): Site | undefined {
    return this.#claims.covering(prefix)?.site;
  }

  /** Sites of different instances may share a locator. One that the file gives none is known by its Map-Registers. */
  withRloc(address: Address, instance: number | undefined): Site | undefined {
    const sites = this.#byRloc.lookup(0, address, 0, address.length) ?? this.#registeredFrom(address);
    return sites.find((site) => instancesOf(site).some((id) => id === instance)) ?? sites[0];
  }

  /** The record, with the planes that the file gives its site on each locator that names none. */
  declare(record: MappingRecord, site = this.ownerOf(record.eid)): MappingRecord {
    return site?.declaresPlanes ? withDeclaredPlanes(record, declaredPlanes(site)) : record;
  }

  secret(site: Site, keyId: number): Uint8Array | undefined {
    return keyId === 0 ? this.#siteKey(site) : this.#settings(site)?.keys[keyId]?.bytes();
  }

  /** Stands for the site and one of its keys, and gives neither away. */
  signer(site: Site, keyId: number): string | undefined {
    return this.#signersOf(site).get(keyId);
  }

  isSignerOf(site: Site, signer: string): boolean {
    return [...this.#signersOf(site).values()].includes(signer);
  }

  noteRegistrant(site: Site, { address }: { address: Address }, key: SigningKey): void {
    const host = hostPrefix(address);
    this.#forgetRegistrant(site.name);
    this.#registrants.set(site.name, { key, address });
    this.#byRegistrant.set(host, (this.#byRegistrant.get(host) ?? new Set<string>()).add(site.name));
  }

  /** For a message that answers no signed one: as the site last signed, or else as `mapServer.algorithm` says. */
  signingKey(site: Site): SigningKey {
    const latest = this.#registrants.get(site.name)?.key;
    const secret = latest && this.secret(site, latest.keyId ?? 0);
    return secret ? { ...latest, secret } : signingKey(this.#siteKey(site), this.settings.algorithm);
  }

  understandsDataPlanes(site: Site): boolean {
    return this.#settings(site)?.multipleDataPlanes ?? false;
  }

  /** A site of the testbed registers its own planes, so a change in those is none of the server's business. */
  #gistOf(site: Site): unknown {
    return [
      this.signer(site, 0),
      site.eids.map(formatPrefix),
      instancesOf(site),
      site.external && declaredPlanes(site),
    ];
  }

  /** By key ID. */
  #signersOf(site: Site): Map<number, string> {
    const known = this.#signers.get(site);
    if (known) return known;
    const signers = new Map<number, string>();
    // A key that was made up for a site of the testbed is made anew when the store is lost, so it counts as none.
    for (const [keyId, key] of Object.entries({ 0: site.key, ...this.#settings(site)?.keys })) {
      const digest = createHmac('sha256', key?.bytes() ?? '')
        .update(site.name)
        .digest();
      signers.set(Number(keyId), digest.toString('hex', 0, FINGERPRINT_LENGTH));
    }
    this.#signers.set(site, signers);
    return signers;
  }

  #registeredFrom(address: Address): Site[] {
    const names = this.#byRegistrant.lookup(0, address, 0, address.length) ?? [];
    return [...names].flatMap((name) => this.named(name) ?? []);
  }

  #forgetRegistrant(name: string): void {
    const { address } = this.#registrants.get(name) ?? {};
    if (!address) return;
    const names = this.#byRegistrant.get(hostPrefix(address));
    this.#registrants.delete(name);
    if (names?.delete(name) && names.size === 0) this.#byRegistrant.delete(hostPrefix(address));
  }

  #settings(site: Site): Topology['mapServer']['sites'][string] | undefined {
    const { sites } = this.#topology.mapServer;
    return Object.hasOwn(sites, site.name) ? sites[site.name] : undefined;
  }
}
