// All that follows from a topology for the sites that this process serves. Making it changes nothing, and it throws
// for a file that cannot be run, so a reload can be refused before it has begun.

import { PLANES, type SiteSettings } from '@underpass/dataplane';
import { type DeviceKind, versionOf } from '@underpass/linux';
import type { MapServerAccess } from '@underpass/mapping';
import { instancesOf, parseUdpEndpoint, type Site, type Topology } from '@underpass/topology';
import { routerSettings } from './site.ts';
import { readTlsCredentials, type TlsCredentials } from './sockets/tls.ts';

export interface ServedSite {
  readonly name: string;
  readonly device: { readonly name: string; readonly kind: DeviceKind };
}

export interface SitePlan {
  readonly site: Site;
  readonly settings: SiteSettings;
  /** The other sites that it can send to. */
  readonly peers: readonly Site[];
  readonly mapServer: MapServerAccess | undefined;
  readonly tls: TlsCredentials | undefined;
}

/** `folder` is the topology file's. */
export function planSite(topology: Topology, folder: string, { name, device }: ServedSite): SitePlan {
  const site = topology.site(name);
  checkSite(site, device.kind);
  const instances = sendsInto(site);
  return {
    site,
    settings: routerSettings(site),
    peers: [...topology.sites.values()].filter(
      (other) => other !== site && instancesOf(other).some((instance) => instances.includes(instance)),
    ),
    mapServer: mapServerOf(topology, site),
    tls: readTlsCredentials(site, folder),
  };
}

/** Its own instance comes first. */
export function sendsInto({ instance, vlanInstances }: Site): number[] {
  return [instance, ...Object.values(vlanInstances)];
}

function mapServerOf({ mapServer }: Topology, site: Site): MapServerAccess | undefined {
  if (mapServer.listen === undefined || site.dialOnly) return undefined;
  if (!site.key)
    throw new Error(`site ${site.name} needs a key in the topology, to register with the map-server`);
  const endpoint = parseUdpEndpoint(mapServer.listen);
  if (!site.rlocs.some(({ address }) => address.length === endpoint.address.length)) {
    const family = `IPv${versionOf(endpoint.address)}`;
    throw new Error(
      `site ${site.name} needs an ${family} RLOC, to reach the map-server at ${mapServer.listen}`,
    );
  }
  const { algorithm, multipleDataPlanes, registrationTimeout, ttlMinutes } = mapServer;
  return {
    endpoint,
    key: site.key.bytes(),
    algorithm,
    multipleDataPlanes,
    timeoutMs: registrationTimeout * 1000,
    ttlMinutes,
    wallClock: Date.now,
  };
}

function checkSite({ name, rlocs, planes, isBridge }: Site, kind: DeviceKind): void {
  if (rlocs.length === 0) throw new Error(`site ${name} needs rlocs for its router to bind`);
  if (isBridge && kind === 'tun')
    throw new Error(`site ${name} lists no eids, which makes it a bridge: give it a device with --tap`);
  if (kind === 'tap' && !planes.some((plane) => PLANES[plane].payloads.includes('ethernet'))) {
    throw new Error(
      `--tap needs a plane that carries Ethernet, and site ${name} has only ${planes.join(', ')}`,
    );
  }
}
