import type { Address } from '@underpass/codecs';
import { ethernet, ip } from '@underpass/codecs/wire';
import { PLANES, type SiteSettings, Tunnel } from '@underpass/dataplane';
import { anyAddress, type DeviceKind, versionOf } from '@underpass/linux';
import type { Rloc } from '@underpass/topology';
import type { Pacer } from '../pacer.ts';
import type { SitePlan } from '../plan.ts';
import { ASSUMED_MTU, pathMtu } from '../sockets/path-mtu.ts';
import { LEAST_IPV6_MTU } from './too-big.ts';

export interface LocatorPair {
  readonly rloc: Rloc;
  /** The address of this host from which packets leave for it. */
  readonly source: Address;
}

/** Each peer's locator with each of the site's own. Nothing is ever sent toward the RLOC of a `dialOnly` site. */
export function locatorPairs({ site, peers }: SitePlan): LocatorPair[] {
  const sources = site.rlocs.map(({ address, bind = address }) => bind);
  return peers
    .flatMap(({ rlocs, dialOnly }) => (dialOnly ? [] : rlocs))
    .flatMap((rloc) =>
      sources.filter(({ length }) => length === rloc.address.length).map((source) => ({ rloc, source })),
    );
}

/** The least that this host knows of any path to the peers. */
export async function underlayMtu(plan: SitePlan, pacer: Pacer): Promise<number> {
  let least: number | undefined;
  for (const { rloc, source } of locatorPairs(plan)) {
    const mtu = pathMtu(rloc.address, source);
    if (mtu !== undefined) least = Math.min(mtu, least ?? ip.MAX_LENGTH);
    await pacer.letPacketsPass();
  }
  return least ?? ASSUMED_MTU;
}

/** The longest IP packet that fits whichever of the site's planes and locators it takes. */
export function deviceMtu(site: SiteSettings, kind: DeviceKind, underlay: number): number {
  const limits = site.planes.flatMap((plane) =>
    (PLANES[plane].omitsInnerChecksum ? [anyAddress(6)] : site.rlocs).map((source) => {
      const destination = anyAddress(versionOf(source));
      const tunnel = new Tunnel({ site, plane, source, destination, seed: 0, mtu: underlay, peerRco: true });
      return kind === 'tap' ? tunnel.innerMtu('ethernet') - ethernet.HEADER_LENGTH : tunnel.innerMtu('ipv4');
    }),
  );
  // Below this, the kernel turns IPv6 off on the device. Packets that do not fit still get an ICMP error.
  const least = site.eids.some(({ address }) => address.length === 16) ? LEAST_IPV6_MTU : 0;
  return Math.max(least, Math.min(underlay, ...limits));
}
