import { formatPrefix } from '@underpass/codecs';
import type { Site, WrittenSite } from './site.ts';

/** Every instance in which the site registers, its own first. */
export function instancesOf({ instance, trunkInstances }: Site): number[] {
  return [instance, ...trunkInstances];
}

/**
 * Gives each site the instances of its `vlanInstances` in which it can register. A prefix has one owner in an
 * instance: the site whose own instance it is, or else the first in the file.
 */
export function trunkInstancesOf(sites: readonly WrittenSite[]): number[][] {
  const wanted = new Set(sites.flatMap(({ vlanInstances }) => Object.values(vlanInstances)));
  const claimsOf = ({ eids }: WrittenSite, instance: number): string[] =>
    wanted.has(instance) ? eids.map((eid) => `${instance} ${formatPrefix(eid)}`) : [];
  const taken = new Set(sites.flatMap((site) => claimsOf(site, site.instance)));
  return sites.map((site) =>
    [...new Set(Object.values(site.vlanInstances))].filter((instance) => {
      const claims = claimsOf(site, instance);
      if (instance === site.instance || claims.some((claim) => taken.has(claim))) return false;
      for (const claim of claims) taken.add(claim);
      return true;
    }),
  );
}
