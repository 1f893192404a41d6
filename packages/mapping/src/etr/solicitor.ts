// Solicit-Map-Request: tells those who may hold the site's old mapping to ask again (RFC 9301 section 6.1).

import { type Address, formatAddress } from '@underpass/codecs';
import { encodeControl, LISP_CONTROL_PORT, type MapReply } from '@underpass/codecs/lisp-control';
import { LONG_AGO, randomNonce, trimOldest } from '../environment.ts';
import type { KnownSite } from '../known-sites.ts';
import type { ServerLink } from '../map-server-access.ts';
import type { InstancePrefix } from '../prefix-trie.ts';
import { sourceFor } from '../site.ts';
import type { Lookups } from './lookups.ts';

interface Correspondent {
  readonly address: Address;
  /** Its own prefixes, as far as they are known. */
  eids: readonly InstancePrefix[];
  heardAt: number;
  solicitedAt: number;
  /** How many more times it is to be solicited. */
  owed: number;
}

/** A prefix of the site that has the locator. */
export type EidAt = (rloc: Address) => InstancePrefix | undefined;

const RECENT_MS = 60_000;
const INTERVAL_MS = 3000;
/** Nothing acknowledges a solicitation, or a lookup that is lost. */
const ATTEMPTS = 2;
const MOST_CORRESPONDENTS = 4096;
const MOST_A_TICK = 32;
/** Publications and probes tell senders of the rest. */
const MOST_PREFIXES = 16;

export class Solicitor {
  sent = 0;
  readonly #link: ServerLink;
  readonly #lookups: readonly Lookups[];
  readonly #eidAt: EidAt | undefined;
  readonly #correspondents = new Map<string, Correspondent>();
  readonly #owed = new Set<Correspondent>();
  /** Sites whose locators only the map-server knows. */
  readonly #sought = new Map<KnownSite, { askedAt: number; attempts: number }>();

  constructor(link: ServerLink, lookups: readonly Lookups[], eidAt: EidAt | undefined) {
    this.#eidAt = eidAt;
    this.#link = link;
    this.#lookups = lookups;
  }

  /** `isStale` if the sender has shown that it holds another version of the site's mapping. */
  note(address: Address, isStale: boolean): void {
    const correspondent = this.#meet(address);
    correspondent.heardAt = this.#link.environment.now();
    if (isStale) this.#owe(correspondent, 1);
  }

  /** For a router that has just started, and so cannot know who remembers it. */
  announceTo(sites: readonly KnownSite[]): void {
    for (const site of sites) {
      if (site.rlocs.length === 0) this.#sought.set(site, { askedAt: LONG_AGO, attempts: 0 });
      for (const address of site.rlocs) this.#announceAt(address, site.eids);
    }
  }

  #announceAt(address: Address, eids: readonly InstancePrefix[]): void {
    const correspondent = this.#meet(address);
    if (eids.length >= correspondent.eids.length) correspondent.eids = eids;
    this.#owe(correspondent, ATTEMPTS);
  }

  announceToRecent(): void {
    const since = this.#link.environment.now() - RECENT_MS;
    for (const correspondent of this.#correspondents.values()) {
      if (correspondent.heardAt >= since) this.#owe(correspondent, ATTEMPTS);
    }
  }

  /** `own` are the site's prefixes. */
  tick(own: readonly InstancePrefix[], now: number): void {
    let allowance = MOST_A_TICK;
    for (const correspondent of this.#owed) {
      if (now - correspondent.solicitedAt < INTERVAL_MS) continue;
      if (allowance-- === 0) return;
      correspondent.solicitedAt = now;
      if (--correspondent.owed === 0) this.#owed.delete(correspondent);
      for (const eid of own.slice(0, MOST_PREFIXES)) this.#solicit(eid, correspondent);
    }
    for (const [site, search] of this.#sought) {
      if (now - search.askedAt < INTERVAL_MS) continue;
      if (allowance-- === 0) return;
      search.askedAt = now;
      if (++search.attempts === ATTEMPTS) this.#sought.delete(site);
      this.#seek(site);
    }
  }

  #seek(site: KnownSite): void {
    const [eid] = site.eids;
    if (!eid) return;
    const onAnswer = ({ records }: MapReply): void => {
      this.#sought.delete(site);
      for (const { address, prefixLength } of records[0]?.locators ?? []) {
        if (address && prefixLength === undefined) this.#announceAt(address, site.eids);
      }
    };
    for (const lookups of this.#lookups) lookups.ask(eid, onAnswer);
  }

  #meet(address: Address): Correspondent {
    const key = formatAddress(address);
    const stranger = { address, eids: [], heardAt: LONG_AGO, solicitedAt: LONG_AGO, owed: 0 };
    const correspondent = this.#correspondents.get(key) ?? stranger;
    this.#correspondents.delete(key);
    this.#correspondents.set(key, correspondent);
    trimOldest(this.#correspondents, MOST_CORRESPONDENTS);
    return correspondent;
  }

  #owe(correspondent: Correspondent, times: number): void {
    if (this.#owed.size >= MOST_CORRESPONDENTS) return;
    correspondent.owed = Math.max(correspondent.owed, times);
    this.#owed.add(correspondent);
  }

  /**
   * The source EID names the prefix that changed. Open Overlay Router discards the message unless the record
   * names one of its own; where none is known, the changed one stands there too.
   */
  #solicit(changed: InstancePrefix, { address, eids }: Correspondent): void {
    const { environment, site } = this.#link;
    const source = sourceFor(site, address);
    if (!source) return;
    const known = [this.#eidAt?.(address), ...eids].filter((eid) => eid?.instance === changed.instance);
    const theirs = known.find((eid) => eid?.address.length === changed.address.length) ?? known[0];
    const about = {
      sourceEid: changed,
      records: [{ eid: theirs ?? changed }],
      itrRlocs: [{ address: source }],
    };
    this.sent++;
    environment.send({
      from: { address: source, port: LISP_CONTROL_PORT },
      to: { address, port: LISP_CONTROL_PORT },
      bytes: encodeControl({ type: 'map-request', smr: true, nonce: randomNonce(environment), ...about }),
    });
  }
}
