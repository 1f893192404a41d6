// Sites that share an RLOC and a port have keys and planes of their own, so a packet's site must be found before the
// packet can be opened. This only chooses: that site's decapsulator judges the header, and the instance too.

import { familyOn, Header, recogniseAmong } from '@underpass/codecs/wire';
import { type Outer, PLANES, type Plane, portOf, type SiteSettings } from '@underpass/dataplane';

/** Scratch space, used within one call. */
const header = new Header();

/** For the tunnel header in `[at, end)`. What is no site's goes to the likeliest, which drops it and says why. */
export function chooseSite<Site extends { readonly accepted: SiteSettings }>(
  sites: readonly Site[],
  outer: Outer,
  view: DataView,
  at: number,
  end: number,
): Site | undefined {
  let likeliest: Site | undefined;
  for (const site of sites) {
    const { compactPrefix, compact2Prefix, rlocs, instance: own, trunkInstances } = site.accepted;
    if (outer.isToPrefix(compactPrefix) || outer.isToPrefix(compact2Prefix)) return site;
    const plane = outer.isTo(rlocs) ? planeOn(site.accepted, outer) : undefined;
    if (!plane) continue;
    const { format } = recogniseAmong(familyOn(plane.protocol, plane.port), view, at, end) ?? plane;
    format.read(view, at, end, header);
    const { instance } = header;
    if (instance === own || trunkInstances.includes(instance)) return site;
    likeliest ??= site;
  }
  return likeliest ?? sites[0];
}

/** One of the planes that the site accepts on the packet's port. */
function planeOn(site: SiteSettings, { protocol, port }: Outer): Plane | undefined {
  for (const name of site.planes) {
    if (PLANES[name].protocol === protocol && portOf(site, name) === port) return PLANES[name];
  }
  return undefined;
}
