// A site with a secret sends and accepts only the planes that the secret protects.

import type { PlaneName } from '@underpass/dataplane';
import type { Site, WrittenSite } from './site.ts';

export function hasGueSecret({ gue }: WrittenSite): boolean {
  return Boolean(gue.cookie ?? gue.hmac ?? gue.transformKey);
}

/** The planes that the site's secrets protect. There are none if it has no secret. */
export function protectedPlanes(site: WrittenSite): PlaneName[] {
  if (hasGueSecret(site)) return ['gue', 'gte'];
  return site.tls ? ['gte'] : [];
}

/** The planes that a site uses. If it lists none that a secret protects, it gets that secret's own. */
export function choosePlanes(site: WrittenSite, isListed: boolean): Pick<Site, 'planes' | 'planesLeftOut'> {
  const safe = protectedPlanes(site);
  if (safe.length === 0) return { planes: site.planes, planesLeftOut: [] };
  const planesLeftOut = site.allowUnprotected ? [] : site.planes.filter((plane) => !safe.includes(plane));
  const kept = site.planes.filter((plane) => !planesLeftOut.includes(plane));
  if (site.tls && (!isListed || kept.length === 0)) {
    return { planes: site.allowUnprotected ? [...kept, 'gte'] : ['gte', ...kept], planesLeftOut };
  }
  return { planes: kept.length > 0 ? kept : ['gue'], planesLeftOut };
}
