// Sites that share an RLOC and a port have keys and planes of their own, so a packet's site must be found before the
// packet can be opened. This only chooses: that site's decapsulator judges the header, and the instance too.

import { geneve, gre, gue, lisp, vxlan } from '@underpass/codecs/wire';
import { type Outer, PLANES, type Plane, portOf, type SiteSettings } from '@underpass/dataplane';

const layout = new gue.Layout();
const signals = new lisp.Signals();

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
    const instance = peekInstance(plane, view, at, end);
    if (instance === own || trunkInstances.includes(instance)) return site;
    likeliest ??= site;
  }
  return likeliest ?? sites[0];
}

/** Any one will do, as the planes on a port have the instance in the same place. */
function planeOn(site: SiteSettings, { protocol, port }: Outer): Plane | undefined {
  for (const name of site.planes) {
    if (PLANES[name].protocol === protocol && portOf(site, name) === port) return PLANES[name];
  }
  return undefined;
}

function peekInstance(plane: Plane, view: DataView, at: number, end: number): number {
  if (end - at < lisp.HEADER_LENGTH) return 0;
  switch (plane.name) {
    case 'vxlan':
    case 'vxlan-gpe':
      return vxlan.vni(view, at);
    case 'geneve':
      return geneve.vni(view, at);
    case 'nvgre': {
      const flags = view.getUint16(at);
      const hasKey = flags & gre.Flag.key && at + gre.headerLength(flags) <= end;
      return hasKey ? view.getUint32(at + gre.keyField(flags)) >>> 8 : 0;
    }
    case 'gue':
    case 'gue1':
    case 'gte':
      return layout.parse(view, at, end) === 'ok' && layout.group ? view.getUint32(at + layout.group) : 0;
    case 'lisp':
    case 'lisp-l2':
    case 'lisp-gpe':
    case 'lisp-compact':
    case 'lisp-compact2':
      return lisp.readWords(
        view.getInt32(at),
        view.getInt32(at + lisp.Field.secondWord),
        lisp.Width.lisp,
        signals,
      );
  }
}
