import { type Address, type Prefix, parseAddress } from '@underpass/codecs';
import type { Site } from '@underpass/topology';

export type Family = 4 | 6;

export interface Endpoints {
  readonly family: Family;
  readonly source: Address;
  readonly destination: Address;
}

/** For a site with no EID in the family. They are documentation addresses (RFC 5737, RFC 3849). */
const STAND_INS = {
  4: { source: parseAddress('198.51.100.1'), destination: parseAddress('203.0.113.1') },
  6: { source: parseAddress('2001:db8:aaaa::1'), destination: parseAddress('2001:db8:bbbb::1') },
};

export function eidPrefix(site: Site, family: Family): Prefix | undefined {
  return site.eids.find(({ address }) => address.length === (family === 4 ? 4 : 16));
}

function firstHost(prefix: Prefix | undefined): Address | undefined {
  if (prefix === undefined || prefix.length === prefix.address.length * 8) return prefix?.address;
  return prefix.address.with(-1, (prefix.address.at(-1) ?? 0) | 1);
}

/** The addresses of packets generated between two sites: the first host of each. */
export function endpointsOf(from: Site, to: Site, wanted: Family | undefined): Endpoints {
  const inCommon = (family: Family): boolean => Boolean(eidPrefix(from, family) && eidPrefix(to, family));
  const family = wanted ?? (inCommon(6) && !inCommon(4) ? 6 : 4);
  return {
    family,
    source: firstHost(eidPrefix(from, family)) ?? STAND_INS[family].source,
    destination: firstHost(eidPrefix(to, family)) ?? STAND_INS[family].destination,
  };
}
