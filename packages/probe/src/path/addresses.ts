// Judgments that rest on how near one address is to another.

import { type Address, formatAddress } from '@underpass/codecs';
import { sameAddress } from '@underpass/codecs/wire';
import type { BypassedTunnel } from '@underpass/diagnose';
import { listAddresses, neighbours, routeTowards, versionOf } from '@underpass/linux';
import { type Devices, deviceState } from './devices.ts';

/** Overlays usually cut each node's subnet from a prefix of this length. */
const OVERLAY_BITS = { 4: 16, 6: 48 } as const;
const IPV4_MAPPED = Buffer.from('00000000000000000000ffff', 'hex');

function sharedBits(a: Address, b: Address): number {
  const at = a.findIndex((byte, index) => byte !== b[index]);
  return at < 0 ? a.length * 8 : at * 8 + Math.clz32((a[at] ?? 0) ^ (b[at] ?? 0)) - 24;
}

/** Of equally near ones, the first. */
function nearest<Item extends { address: Address }>(items: Item[], target: Address): Item | undefined {
  return items.toSorted((a, b) => sharedBits(b.address, target) - sharedBits(a.address, target))[0];
}

/** It is not a MAC, multicast, broadcast or unspecified address, nor one that has a meaning only on one link. */
export function isUnicast(address: Address): boolean {
  const [first = 0, second = 0] = address;
  if (address.length === 4) return first > 0 && first < 224 && !(first === 169 && second === 254);
  const isMapped = Buffer.from(address.subarray(0, 12)).equals(IPV4_MAPPED);
  return (
    address.length === 16 &&
    address.some(Boolean) &&
    !isMapped &&
    first !== 0xff &&
    !(first === 0xfe && second >> 6 === 2)
  );
}

export function isOwnAddress(address: Address): boolean {
  return listAddresses(versionOf(address)).some((own) => sameAddress(own.address, address));
}

/**
 * The kernel's choice, if the route's device has that address. For a device with no address the kernel falls back
 * on the underlay's, to which the far end would answer outside the tunnel. The node's nearest address is then taken.
 */
export function sourceFor(target: Address): Address | undefined {
  const route = routeTowards(target);
  if (typeof route === 'number') return undefined;
  const own = listAddresses(versionOf(target)).filter(({ isGlobal }) => isGlobal);
  const chosen = own.filter(({ address }) => route.source && sameAddress(address, route.source));
  if (chosen.some(({ device }) => device === route.device)) return route.source;
  return nearest([...chosen, ...own], target)?.address ?? route.source;
}

/** The node's tunnel devices, each with any sign that the target belongs behind it. */
export function bypassedTunnels(devices: Devices, target: Address): BypassedTunnel[] {
  const tunnels = devices.all.filter(({ tunnel }) => tunnel);
  if (tunnels.length === 0) return [];
  const version = target.length === 4 ? 4 : 6;
  const signs = [
    ...[...neighbours(version)]
      .filter(({ state }) => state === 'permanent')
      .map(({ address, device }) => ({ address, device, isNeighbour: true })),
    ...listAddresses(version).map(({ address, device }) => ({ address, device, isNeighbour: false })),
  ].filter(({ address }) => sharedBits(address, target) >= OVERLAY_BITS[version]);
  return tunnels.map((link) => {
    const sign = nearest(
      signs.filter(({ device }) => device === link.index),
      target,
    );
    return {
      device: deviceState(link),
      nearby: sign && formatAddress(sign.address),
      isNeighbour: sign?.isNeighbour ?? false,
    };
  });
}
