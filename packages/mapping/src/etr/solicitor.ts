// Solicit-Map-Request: tells the site's recent correspondents to ask again (RFC 9301 section 6.1).

import { type Address, formatAddress } from '@underpass/codecs';
import { encodeControl, LISP_CONTROL_PORT } from '@underpass/codecs/lisp-control';
import { type Environment, LONG_AGO, randomNonce, trimOldest } from '../environment.ts';
import { type RouterSite, sourceFor } from '../site.ts';

interface Correspondent {
  readonly address: Address;
  heardAt: number;
  solicitedAt: number;
}

const RECENT_MS = 60_000;
const INTERVAL_MS = 1000;
const MOST_CORRESPONDENTS = 4096;
/** Publications and probes tell senders of the rest. */
const MOST_PREFIXES = 16;

export class Solicitor {
  readonly #environment: Environment;
  readonly #counters: { solicitations: number };
  readonly #correspondents = new Map<string, Correspondent>();
  readonly #owed = new Set<Correspondent>();

  constructor(environment: Environment, counters: { solicitations: number }) {
    this.#environment = environment;
    this.#counters = counters;
  }

  /** `isStale` if the sender has shown that it holds another version of the site's mapping. */
  note(address: Address, isStale: boolean): void {
    const key = formatAddress(address);
    const correspondent = this.#correspondents.get(key) ?? { address, heardAt: 0, solicitedAt: LONG_AGO };
    correspondent.heardAt = this.#environment.now();
    this.#correspondents.delete(key);
    this.#correspondents.set(key, correspondent);
    trimOldest(this.#correspondents, MOST_CORRESPONDENTS);
    if (isStale && this.#owed.size < MOST_CORRESPONDENTS) this.#owed.add(correspondent);
  }

  announceChange(): void {
    const since = this.#environment.now() - RECENT_MS;
    for (const correspondent of this.#correspondents.values()) {
      if (correspondent.heardAt >= since) this.#owed.add(correspondent);
    }
  }

  tick(site: RouterSite, now: number): void {
    for (const correspondent of this.#owed) {
      if (now - correspondent.solicitedAt < INTERVAL_MS) continue;
      correspondent.solicitedAt = now;
      this.#owed.delete(correspondent);
      this.#solicit(site, correspondent.address);
    }
  }

  /** Some routers look for the changed prefix in the source EID, and others in the record. It is in both. */
  #solicit(site: RouterSite, address: Address): void {
    const { eids, instance } = site.settings;
    const source = sourceFor(site, address);
    if (!source) return;
    for (const prefix of eids.slice(0, MOST_PREFIXES)) {
      const eid = { ...prefix, instance };
      const nonce = randomNonce(this.#environment);
      const about = { sourceEid: eid, records: [{ eid }], itrRlocs: [{ address: source }] };
      this.#counters.solicitations++;
      this.#environment.send({
        from: { address: source, port: LISP_CONTROL_PORT },
        to: { address, port: LISP_CONTROL_PORT },
        bytes: encodeControl({ type: 'map-request', smr: true, nonce, ...about }),
      });
    }
  }
}
