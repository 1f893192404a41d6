import type { Site, Topology } from '@underpass/topology';

/** What a service keeps for each site that it serves, as sites come and go. */
export class ServedSites<Served extends { stop(): void }> implements Iterable<Served> {
  readonly #byName = new Map<string, Served>();
  readonly #only: readonly string[] | undefined;
  readonly #open: (site: Site) => Served;

  /** It serves every local site, unless `only` names some. */
  constructor(only: readonly string[] | undefined, open: (site: Site) => Served) {
    this.#only = only;
    this.#open = open;
  }

  [Symbol.iterator](): Iterator<Served> {
    return this.#byName.values();
  }

  follow(topology: Topology): void {
    for (const [name, served] of this.#byName) {
      if (topology.sites.get(name)?.external === false) continue;
      served.stop();
      this.#byName.delete(name);
    }
    for (const site of topology.localSites()) {
      const isOurs = this.#only?.includes(site.name) ?? true;
      if (isOurs && !this.#byName.has(site.name)) this.#byName.set(site.name, this.#open(site));
    }
  }
}
