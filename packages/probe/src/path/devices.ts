import { formatAddress, formatPrefix } from '@underpass/codecs';
import type { DeviceState, RouteState } from '@underpass/diagnose';
import { type LinkState, listLinks, type Route, readOffloads } from '@underpass/linux';

/** The offloads that have broken tunnels, by the kernel's names. */
const OFFLOADS = [
  'tx-checksum-ip-generic',
  'tx-checksum-ipv4',
  'tx-checksum-ipv6',
  'rx-checksum',
  'tx-tcp-segmentation',
  'tx-udp_tnl-segmentation',
  'tx-udp_tnl-csum-segmentation',
  'rx-gro',
];

/** The node's devices at one moment. */
export class Devices {
  readonly all: readonly LinkState[] = listLinks();

  get(index: number | undefined): LinkState | undefined {
    return this.all.find((link) => link.index === index);
  }

  /** The device that a VLAN or macvlan device is stacked on, or else the device itself. */
  beneath(link: LinkState): LinkState {
    const isStacked = (link.kind === 'vlan' || link.kind === 'macvlan') && !link.leavesNamespace;
    const lower = isStacked && this.get(link.lower);
    return lower ? this.beneath(lower) : link;
  }

  portsOf(bridge: LinkState): LinkState[] {
    return this.all.filter(({ master }) => master === bridge.index);
  }
}

export function deviceState({ name, kind, up, hasCarrier, mtu }: LinkState): DeviceState {
  const carrier = hasCarrier ? 'up' : 'no-carrier';
  return { name, kind, state: up ? carrier : 'down', mtu };
}

export function withOffloads(device: DeviceState): DeviceState {
  const features = readOffloads(device.name);
  const known = features && [...features].filter(([name]) => OFFLOADS.includes(name));
  return { ...device, offloads: known && Object.fromEntries(known) };
}

export function routeState({ prefix, kind, gateway, mtu }: Route, link: LinkState): RouteState {
  return {
    prefix: formatPrefix(prefix),
    isLocal: kind === 'local',
    gateway: gateway && formatAddress(gateway),
    device: deviceState(link),
    mtu: Math.min(mtu ?? link.mtu, link.mtu),
  };
}
