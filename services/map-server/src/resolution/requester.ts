import type { MapRequest } from '@underpass/codecs/lisp-control';
import { type Dialect, dialectShownBy } from '@underpass/mapping';
import type { Site } from '@underpass/topology';
import type { Peer } from '../peer.ts';
import type { SiteDirectory } from '../sites.ts';

/** The site that a request says it is from: by its source EID, or else by an ITR-RLOC. */
export function requesterOf(
  { sourceEid: eid, itrRlocs, records }: MapRequest,
  sites: SiteDirectory,
): Site | undefined {
  let site = eid && sites.claims.lookup(eid.instance, eid.address, 0, eid.address.length)?.site;
  for (const { address } of itrRlocs) site ??= sites.withRloc(address, records[0]?.eid.instance);
  return site;
}

export function dialectOf(request: MapRequest, peer: Peer, sites: SiteDirectory): Dialect {
  if (peer.via === 'fabric') return 'underpass';
  const shown = dialectShownBy(request.itrRlocs, request.identity);
  if (shown !== 'plain') return shown;
  const site = requesterOf(request, sites);
  return site && sites.understandsDataPlanes(site) ? 'data-planes' : 'plain';
}
