import { constants } from 'node:os';
import { type Address, formatAddress, formatPrefix, type Prefix } from '@underpass/codecs';
import { ethernet, ip } from '@underpass/codecs/wire';
import { PLANES, type SiteSettings, Tunnel } from '@underpass/dataplane';
import {
  addRoute,
  anyAddress,
  bringUp,
  type Device,
  type DeviceKind,
  deviceTowards,
  limitSegments,
  omitLinkLocalAddress,
  SystemError,
  versionOf,
} from '@underpass/linux';
import type { Log } from '@underpass/service-kit';
import type { Site } from '@underpass/topology';
import { compactPrefixes } from '../site.ts';
import { ASSUMED_MTU, pathMtu } from '../underlay/path-mtu.ts';
import { MOST_GSO_SEGMENTS } from '../underlay/sender.ts';
import { LEAST_IPV6_MTU } from './too-big.ts';

const { EEXIST, EAFNOSUPPORT, EOPNOTSUPP, EACCES } = constants.errno;

const QUEUE_LENGTH = 1000;

const locatorsOf = (sites: readonly Site[]): Address[] =>
  sites.flatMap(({ rlocs }) => rlocs.map(({ address }) => address));

/** The least that this host knows of any path to the peers. */
export function underlayMtu(peers: readonly Site[]): number {
  const known = locatorsOf(peers).flatMap((address) => pathMtu(address) ?? []);
  return known.length > 0 ? known.reduce((a, b) => Math.min(a, b), ip.MAX_LENGTH) : ASSUMED_MTU;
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

export function activate(device: Device, mtu: number, underlay: number): void {
  // Such an address is no EID, so all that the kernel sent from it would be dropped.
  if (device.kind === 'tun') omitLinkLocalAddress(device.index);
  // A large packet's segments, with their headers, should fit one UDP GSO message.
  limitSegments(device.index, Math.min(MOST_GSO_SEGMENTS, Math.floor(ip.MAX_LENGTH / underlay)));
  const code = bringUp(device.index, mtu, QUEUE_LENGTH);
  if (code !== 0) throw new SystemError(`bring ${device.name} up with an MTU of ${mtu}`, code);
  device.mtu = mtu;
}

export function routePeers(device: Device, peers: readonly Site[], log: Log): void {
  for (const { name, eids } of peers) {
    for (const prefix of eids.filter(({ address }) => address.length !== ethernet.ADDRESS_LENGTH)) {
      const whyNot = route(device, prefix);
      if (whyNot)
        log.warn(`${formatPrefix(prefix)} of site ${name} is not routed into ${device.name}: ${whyNot}`);
    }
  }
  const swallowed = locatorsOf(peers).find((address) => deviceTowards(address) === device.index);
  if (swallowed) {
    throw new Error(
      `the RLOC ${formatAddress(swallowed)} lies in an EID prefix, so the tunnel would be routed into itself; ` +
        'give the RLOC a more specific route',
    );
  }
}

/** Returns why the prefix was left alone, if it was. */
function route(device: Device, prefix: Prefix): string | undefined {
  if (prefix.length === 0) return 'the router never takes the default route';
  const code = addRoute('unicast', prefix, device.index);
  if (code === 0) return undefined;
  if (code === EEXIST) return 'it already has a route';
  const lacksIpv6 = code === EAFNOSUPPORT || code === EOPNOTSUPP || code === EACCES;
  if (lacksIpv6 && versionOf(prefix.address) === 6) return 'IPv6 is turned off';
  throw new SystemError(`route ${formatPrefix(prefix)} into ${device.name}`, code);
}

/** Makes the host take packets for every address of the site's compact prefixes. */
export function claimCompactPrefixes(device: Device, site: SiteSettings): void {
  for (const prefix of compactPrefixes(site)) {
    const code = addRoute('local', prefix, device.index);
    if (code !== 0 && code !== EEXIST) throw new SystemError(`make ${formatPrefix(prefix)} local`, code);
  }
}
