// The records that answer a question about an EID (RFC 9301 sections 5.5, 8.3 and 8.4).

import { Action, type EidPrefix, type MappingRecord } from '@underpass/codecs/lisp-control';
import { prefixOf } from '@underpass/codecs/wire';
import type { InstancePrefix } from '@underpass/mapping';
import type { Site } from '@underpass/topology';
import { recordOf } from '../registration/format.ts';
import type { RegistrationTable } from '../registration/table.ts';
import type { Claim, SiteDirectory } from '../sites.ts';

export interface Answer {
  /** The best match first, and then what lies inside it. */
  readonly records: readonly [MappingRecord, ...MappingRecord[]];
  /** The best match's registration, good until the table next changes. Undefined for a negative answer. */
  readonly stored: Uint8Array | undefined;
}

export const UNKNOWN_TTL_MINUTES = 15;
const UNREGISTERED_TTL_MINUTES = 1;

/** With these, an answer with more-specifics fits a 1500-byte packet. */
const MOST_MORE_SPECIFICS = 8;
const MOST_LOCATORS_WITH_MORE_SPECIFICS = 24;

export class Answers {
  readonly #sites: SiteDirectory;
  readonly #table: RegistrationTable;

  constructor(sites: SiteDirectory, table: RegistrationTable) {
    this.#sites = sites;
    this.#table = table;
  }

  /** A question about a prefix that no registration covers is taken to be about its first address. */
  to(eid: InstancePrefix): Answer {
    const whole = this.#positive(eid);
    if (whole) return whole;
    const host = { instance: eid.instance, address: eid.address, length: eid.address.length * 8 };
    return (eid.length < host.length && this.#positive(host)) || this.#negative(host);
  }

  #positive(eid: InstancePrefix): Answer | undefined {
    const slot = this.#table.served.covering(eid);
    const claim = this.#sites.claims.covering(eid);
    if (slot === undefined || !claim) return undefined;
    const stored = this.#table.valueAt(slot);
    const record = this.#sites.declare(recordOf(stored), claim.site);
    // A site's registration does not answer for another site that lies inside it.
    if (record.eid.length < claim.prefix.length && this.#sites.ownerOf(record.eid) !== claim.site)
      return undefined;
    if (this.#uniformLength(record.eid) <= record.eid.length) return { records: [record], stored };

    // An ITR that cached the match alone would send the traffic of the prefixes inside it the wrong way.
    const inside = this.#moreSpecifics(record, claim.site);
    if (inside) return { records: expiringTogether(record, inside), stored };
    // The first address of a prefix may be another's.
    if (this.#uniformLength(eid) > eid.length) return undefined;
    const length = Math.max(record.eid.length, this.#uniformLength(eid));
    return { records: [{ ...record, eid: around(eid, length) }], stored };
  }

  /** Undefined if there are too many to send. */
  #moreSpecifics(outer: MappingRecord, owner: Site): MappingRecord[] | undefined {
    const records: MappingRecord[] = [];
    let locators = outer.locators.length;
    for (const slot of this.#table.served.within(outer.eid)) {
      const record = this.#sites.declare(this.#table.recordAt(slot));
      if (record.eid.length === outer.eid.length) continue;
      locators += record.locators.length;
      if (records.push(record) > MOST_MORE_SPECIFICS || locators > MOST_LOCATORS_WITH_MORE_SPECIFICS)
        return undefined;
    }
    let claims = 0;
    for (const claim of this.#sites.claims.within(outer.eid)) {
      if (++claims > MOST_MORE_SPECIFICS || this.#isUnregisteredGuest(claim, owner)) return undefined;
    }
    return records;
  }

  #isUnregisteredGuest({ site, prefix }: Claim, host: Site): boolean {
    return site !== host && this.#table.served.get(prefix) === undefined;
  }

  #negative(host: InstancePrefix): Answer {
    const record = {
      eid: around(host, this.#uniformLength(host)),
      ttlMinutes: this.#sites.ownerOf(host) ? UNREGISTERED_TTL_MINUTES : UNKNOWN_TTL_MINUTES,
      action: Action.nativelyForward,
      locators: [],
    };
    return { records: [record], stored: undefined };
  }

  /** Of the widest prefix around the address that neither a site nor a registration divides. */
  #uniformLength({ instance, address }: InstancePrefix): number {
    return Math.max(
      this.#sites.claims.widestUniformLength(instance, address),
      this.#table.served.widestUniformLength(instance, address),
    );
  }
}

/** With the least of their TTLs (RFC 9301 section 5.5). */
function expiringTogether(outer: MappingRecord, inside: readonly MappingRecord[]): Answer['records'] {
  const ttlMinutes = Math.min(outer.ttlMinutes, ...inside.map((record) => record.ttlMinutes));
  return [{ ...outer, ttlMinutes }, ...inside.map((record) => ({ ...record, ttlMinutes }))];
}

function around({ instance, address }: InstancePrefix, length: number): EidPrefix {
  return { instance, address: prefixOf(address, length).address, length };
}
