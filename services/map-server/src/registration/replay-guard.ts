// RFC 9301 has nonces increase, but deployed routers send random ones, one constant, or zero. So a
// Map-Register is judged by what it would do: one that changes nothing is always welcome, and one that
// would change a mapping is refused if it is known to be old.

import { sameAddress } from '@underpass/codecs/wire';
import type { Registration } from './format.ts';

const FINGERPRINTS_PER_SITE = 1024;
/** A random nonce falls this close below another once in a million times; a counter or a clock always does. */
const SEQUENCE_WINDOW = 2n ** 44n;
/** Unix time in microseconds has been above this since 2005. */
const LEAST_CLOCK_READING = 2n ** 50n;

export class ReplayGuard {
  /** Refreshes are not written to the store, so their fingerprints are only here. */
  readonly #accepted = new Map<string, Set<string>>();

  remember(site: string, fingerprint: string): void {
    const fingerprints = this.#accepted.get(site) ?? new Set<string>();
    this.#accepted.set(site, fingerprints.add(fingerprint));
    for (const oldest of fingerprints) {
      if (fingerprints.size <= FINGERPRINTS_PER_SITE) break;
      fingerprints.delete(oldest);
    }
  }

  /** Whether `offered`, which differs from `current`, comes from an old message with this fingerprint. */
  isReplay(site: string, fingerprint: string, offered: Registration, current: Registration): boolean {
    // Such a peer repeats its bytes whenever it returns to an earlier mapping.
    if (offered.nonce === 0n) return false;
    if (offered.nonce === current.nonce && sameAddress(offered.source.address, current.source.address))
      return false;
    const seen = current.fingerprints.includes(fingerprint) || this.#accepted.get(site)?.has(fingerprint);
    return seen || isBehind(offered, current);
  }
}

/** Whether `nonce` comes before `latest` in one sequence. */
export function precedes(nonce: bigint, latest: bigint): boolean {
  return nonce < latest && latest - nonce < SEQUENCE_WINDOW;
}

/** With no xTR-ID, a small nonce may be the count of a router that has restarted, but a clock goes on. */
function isBehind({ xtrId, nonce }: Registration, current: Registration): boolean {
  const sameSequence =
    xtrId && current.xtrId ? sameAddress(xtrId, current.xtrId) : nonce > LEAST_CLOCK_READING;
  return sameSequence && precedes(nonce, current.nonce);
}
