// All that follows from a topology for the sites that this process serves. Making it changes nothing, and it throws
// for a file that cannot be run, so a reload can be refused before it has begun.

import { PLANES, type SiteSettings } from '@underpass/dataplane';
import { type DeviceKind, versionOf } from '@underpass/linux';
import type { MapServerAccess } from '@underpass/mapping';
import {
  instancesOf,
  listenAddresses,
  parseUdpEndpoint,
  type Site,
  type Topology,
} from '@underpass/topology';
import type { HostNames } from './host-names.ts';
import { routerSettings } from './site.ts';
import { readTlsCredentials, type TlsCredentials } from './sockets/tls.ts';

export interface ServedSite {
  readonly name: string;
  readonly device: { readonly name: string; readonly kind: DeviceKind };
}

export interface SitePlan {
  /** Here and in `peers`, the `rlocs` include what the DNS names have resolved to. */
  readonly site: Site;
  readonly device: ServedSite['device'];
  readonly settings: SiteSettings;
  /** The other sites that it can send to. */
  readonly peers: readonly Site[];
  readonly mapServers: readonly MapServerAccess[];
  readonly tls: TlsCredentials | undefined;
}

/** The sites that `site` can send to. */
export function peersOf(topology: Topology, site: Site): Site[] {
  const instances = sendsInto(site);
  return [...topology.sites.values()].filter(
    (other) => other !== site && instancesOf(other).some((instance) => instances.includes(instance)),
  );
}

/** `folder` is the topology file's. */
export async function planSite(
  topology: Topology,
  folder: string,
  names: HostNames,
  { name, device }: ServedSite,
): Promise<SitePlan> {
  const written = topology.site(name);
  const site = names.withOwnLocators(written);
  checkSite(site, device.kind);
  return {
    site,
    device,
    settings: routerSettings(site),
    peers: peersOf(topology, written).map(names.withPeerLocators),
    mapServers: mapServersOf(topology, site),
    tls: await readTlsCredentials(site, folder),
  };
}

/** Its own instance comes first. */
export function sendsInto({ instance, vlanInstances }: Site): number[] {
  return [instance, ...Object.values(vlanInstances)];
}

function mapServersOf({ mapServer }: Topology, site: Site): MapServerAccess[] {
  const { algorithm, multipleDataPlanes, registrationTimeout, ttlMinutes } = mapServer;
  return (site.dialOnly ? [] : listenAddresses(mapServer)).map((listen) => {
    if (!site.key)
      throw new Error(`site ${site.name} needs a key in the topology, to register with the map-server`);
    const endpoint = parseUdpEndpoint(listen);
    if (!site.rlocs.some(({ address }) => address.length === endpoint.address.length)) {
      const family = `IPv${versionOf(endpoint.address)}`;
      throw new Error(`site ${site.name} needs an ${family} RLOC, to reach the map-server at ${listen}`);
    }
    const timeoutMs = registrationTimeout * 1000;
    return {
      endpoint,
      key: site.key.bytes(),
      algorithm,
      multipleDataPlanes,
      timeoutMs,
      ttlMinutes,
      wallClock: Date.now,
    };
  });
}

function checkSite({ name, rlocs, planes, isBridge }: Site, kind: DeviceKind): void {
  if (rlocs.length === 0)
    throw new Error(`site ${name} has no rlocs; give it the address of this host that its peers send to`);
  if (isBridge && kind === 'tun')
    throw new Error(`site ${name} lists no eids, which makes it a bridge: give it a device with --tap`);
  if (kind === 'tap' && !planes.some((plane) => PLANES[plane].payloads.includes('ethernet'))) {
    throw new Error(
      `--tap needs a plane that carries Ethernet, and site ${name} has only ${planes.join(', ')}`,
    );
  }
}
