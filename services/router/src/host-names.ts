// Locators that the file gives as DNS names.

import { lookup } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { type Address, formatAddress, parseAddress } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import { type Log, messageOf } from '@underpass/service-kit';
import type { NamedRloc, Rloc, Site } from '@underpass/topology';
import { workingAddresses } from './sockets/host-addresses.ts';

const RETRY_MS = 5000;
/** A start or a reload waits this long for the peers' names. Later answers are put in force when they come. */
const PATIENCE_MS = 2000;
const MOST_ADDRESSES = 8;

interface Name {
  addresses: readonly Address[];
  askedAt: number;
  /** The look-up that is under way. */
  pending?: Promise<void> | undefined;
  failure?: string | undefined;
}

const isLoopback = (address: Address): boolean => /^(127\.|::1$)/.test(formatAddress(address));
const namesOf = (sites: readonly Site[]): string[] =>
  sites.flatMap(({ namedRlocs }) => namedRlocs.map(({ host }) => host));

/** Resolves names as other programs on the host do, on another thread. A name that fails keeps its last addresses. */
export class HostNames {
  readonly #log: Log;
  readonly #onChange: () => void;
  readonly #names = new Map<string, Name>();

  constructor(log: Log, onChange: () => void) {
    this.#log = log;
    this.#onChange = onChange;
  }

  get isEmpty(): boolean {
    return this.#names.size === 0;
  }

  /** For a start or a reload. The router cannot do without the names of its `own` sites, so it waits for those. */
  async resolve(own: readonly Site[], peers: readonly Site[]): Promise<void> {
    const resolveAll = (sites: readonly Site[]): Promise<unknown> =>
      Promise.all(namesOf(sites).map((host) => this.#ask(host)));
    const patience = sleep(PATIENCE_MS, undefined, { ref: false });
    await Promise.all([resolveAll(own), Promise.race([resolveAll(peers), patience])]);
  }

  /** Resolves the site's names again in the background, unless that has just been done. */
  refresh({ namedRlocs }: Site, now: number): void {
    for (const { host } of namedRlocs) {
      if (now - (this.#names.get(host)?.askedAt ?? 0) >= RETRY_MS) void this.#ask(host);
    }
  }

  keepOnly(sites: Iterable<Site>): void {
    const wanted = new Set(namesOf([...sites]));
    for (const host of this.#names.keys()) if (!wanted.has(host)) this.#names.delete(host);
  }

  /** The peer with a locator for each address of each of its names. */
  readonly withPeerLocators = (site: Site): Site =>
    withLocators(site, ({ host }) => this.#names.get(host)?.addresses ?? []);

  /** The same for a served site, which takes only the addresses that it can use. Throws if a name has none. */
  withOwnLocators(site: Site): Site {
    return withLocators(site, ({ host, bind }) => {
      const { addresses = [], failure } = this.#names.get(host) ?? {};
      const local = workingAddresses();
      const usable = bind
        ? addresses.filter(({ length }) => length === bind.length).slice(0, 1)
        : addresses.filter(
            (address) => isLoopback(address) || local.some((own) => sameAddress(own, address)),
          );
      if (usable.length > 0) return usable;
      const found = addresses.map(formatAddress).join(', ');
      const advice = bind
        ? 'which is not of the IP version of its bind'
        : "which this host does not have; behind a one-to-one NAT, give the host's own address as bind";
      const why = found ? `resolves to ${found}, ${advice}` : `cannot be resolved (${failure})`;
      throw new Error(`${host}, the locator of site ${site.name}, ${why}`);
    });
  }

  #ask(host: string): Promise<void> {
    const name = this.#names.get(host) ?? { addresses: [], askedAt: 0 };
    this.#names.set(host, name);
    name.pending ??= this.#lookUp(host, name).finally(() => {
      name.pending = undefined;
      name.askedAt = performance.now();
    });
    return name.pending;
  }

  async #lookUp(host: string, name: Name): Promise<void> {
    try {
      // They are sorted because a DNS server may rotate them, and that is no change.
      const found = new Set(
        (await lookup(host, { all: true })).map(({ address }) => address.replace(/%.*/, '')),
      );
      const all = [...found].sort().map(parseAddress);
      // Debian's hosts file gives the machine's own name a loopback address as well.
      const addresses = (all.every(isLoopback) ? all : all.filter((it) => !isLoopback(it))).slice(
        0,
        MOST_ADDRESSES,
      );
      name.failure = undefined;
      if (isDeepStrictEqual(addresses, name.addresses)) return;
      name.addresses = addresses;
      this.#log.info(`${host} resolves to ${addresses.map(formatAddress).join(', ')}`);
      this.#onChange();
    } catch (error) {
      const failure = (error as NodeJS.ErrnoException).code ?? messageOf(error);
      const outcome = name.addresses.length > 0 ? 'its last addresses stay in use' : 'it will be tried again';
      if (failure !== name.failure) this.#log.warn(`${host} cannot be resolved (${failure}), and ${outcome}`);
      name.failure = failure;
    }
  }
}

function withLocators(site: Site, addressesOf: (named: NamedRloc) => readonly Address[]): Site {
  if (site.namedRlocs.length === 0) return site;
  const rlocs: Rloc[] = [...site.rlocs];
  for (const named of site.namedRlocs) {
    for (const address of addressesOf(named)) {
      if (!rlocs.some((rloc) => sameAddress(rloc.address, address))) rlocs.push({ ...named, address });
    }
  }
  return { ...site, rlocs };
}
