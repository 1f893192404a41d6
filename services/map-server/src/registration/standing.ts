// Whether the topology still supports a registration that was accepted under another.

import { sameAddress } from '@underpass/codecs/wire';
import type { Site } from '@underpass/topology';
import type { SiteDirectory } from '../sites.ts';
import type { Registration } from './format.ts';

/**
 * `void`: it was signed by a key that has gone, or for a site that no longer owns the prefix.
 * `dated`: the site's own file has moved on, though a router may still be serving the old one.
 */
export type Standing = 'good' | 'dated' | 'void';

export function standingOf(registration: Registration, sites: SiteDirectory): Standing {
  const { record, signer, source, wasListed } = registration;
  const claim = sites.claims.covering(record.eid);
  // It is not served, and comes back if its site does.
  if (!claim || record.ttlMinutes === 0) return 'good';
  const { site, prefix } = claim;
  if (signer !== undefined && !sites.isSignerOf(site, signer)) return 'void';

  const isListed = prefix.length === record.eid.length;
  if (source.via === 'udp' || site.external) return wasListed && !isListed ? 'dated' : 'good';
  // A site of the testbed registers just what the file says.
  return isListed && hasLocatorsOf(site, registration) ? 'good' : 'dated';
}

function hasLocatorsOf({ rlocs }: Site, { record }: Registration): boolean {
  return record.locators.every(
    ({ address, prefixLength }) =>
      !address || prefixLength !== undefined || rlocs.some((rloc) => sameAddress(rloc.address, address)),
  );
}
