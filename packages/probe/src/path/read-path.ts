// Follows a packet through the node's tables, as the kernel would: route, neighbour, bridge, tunnel device, FDB,
// and the route to the endpoint. It only reads, and needs no privilege.

import { type Address, formatAddress } from '@underpass/codecs';
import { ethernet, ip, udp } from '@underpass/codecs/wire';
import type { NeighbourState, NodeState, TunnelState } from '@underpass/diagnose';
import {
  type FdbEntry,
  fdbEntriesFor,
  findNeighbour,
  type LinkState,
  routeTowards,
  versionOf,
} from '@underpass/linux';
import type { Outer } from '../sighting.ts';
import { bypassedTunnels } from './addresses.ts';
import { Devices, deviceState, routeState, withOffloads } from './devices.ts';

const FLOOD_ENTRY = new Uint8Array(6);
/** VXLAN's header, and Geneve's without options, as a kernel device sends it. */
const TUNNEL_HEADER_LENGTH = 8;
/** Devices that carry IP packets into a tunnel of some kind, whatever becomes of them there. */
const OTHER_TUNNELS = ['tun', 'wireguard', 'ipip', 'gre', 'ip6gre', 'ip6tnl', 'sit', 'xfrm'];

/** What the packets that left showed of the tunnel. */
export interface Learnt extends Outer {
  readonly overhead: number | undefined;
  /** Only ARP or neighbour discovery was seen in the tunnel. */
  readonly isLookup: boolean;
}

/** Where the kernel's tables send the outer packet. */
type Remote = Pick<FdbEntry, 'remote'> & Partial<Pick<FdbEntry, 'port' | 'instance' | 'via'>>;

export function readPath(target: Address, source: Address | undefined, seen?: Learnt): NodeState {
  const devices = new Devices();
  const ends = { target: formatAddress(target), source: source && formatAddress(source) };
  const found = routeTowards(target, { source });
  const first = typeof found === 'number' ? undefined : devices.get(found.device);
  if (typeof found === 'number' || !first) return { ...ends, bypassed: bypassedTunnels(devices, target) };
  if (found.kind === 'other') throw new Error(`${ends.target} is not the address of one host`);

  const route = routeState(found, first);
  const nextHop = found.gateway ?? target;
  const mac = first.usesNeighbours ? findNeighbour(nextHop, first.index)?.mac : undefined;
  // A bridge floods a lookup into its tunnel even if the answer then comes from a local port.
  const learnt = mac && seen?.isLookup ? undefined : seen;
  const base = devices.beneath(first);
  const bridge = base.kind === 'bridge' ? base : undefined;
  const port = bridge && mac && portOf(devices, bridge, mac, first.vlan);
  const exit = bridge ? (port ?? floodedTunnel(devices.portsOf(bridge), learnt)) : base;
  const link = route.isLocal ? undefined : tunnelDevice(devices, exit ?? base, learnt);
  const wider = bridge && link ? devices.portsOf(bridge).filter(({ mtu }) => mtu > link.mtu) : [];
  // A proxy answers the bridge's ARP from its own table, so that is where an entry would be lacking.
  const table = link?.tunnel?.isProxy && !mac ? link : first;
  const local = {
    ...ends,
    route,
    bridge: bridge && {
      device: deviceState(bridge),
      port: port?.name,
      widerPorts: wider.map(({ name }) => name),
    },
    neighbour: first.usesNeighbours && !route.isLocal ? neighbourState(nextHop, table) : undefined,
  };
  if (!link) return { ...local, bypassed: bypassedTunnels(devices, target) };

  const { fdb, remote } = remoteOf(link, mac);
  const tunnel = tunnelState(link, route.mtu, remote, learnt);
  // A flood goes to several endpoints, and the first to be seen need not be the target's.
  const isFlood = (fdb?.endpoints.length ?? 0) > 1;
  return {
    ...local,
    tunnel,
    fdb,
    bypassed: [],
    ...(isFlood ? {} : outerPath(devices, link, remote, learnt)),
  };
}

function neighbourState(address: Address, { index, name }: LinkState): NeighbourState {
  const { state = 'missing', mac } = findNeighbour(address, index) ?? {};
  return { address: formatAddress(address), device: name, state, mac: mac && formatAddress(mac) };
}

function portOf(devices: Devices, bridge: LinkState, mac: Address, vlan?: number): LinkState | undefined {
  const entries = fdbEntriesFor(mac).filter((entry) => entry.bridge === bridge.index);
  return devices.get((entries.find((entry) => entry.vlan === vlan) ?? entries[0])?.device);
}

/** The tunnel by which a bridge's flood leaves, if there is no doubt which. */
function floodedTunnel(ports: LinkState[], learnt: Learnt | undefined): LinkState | undefined {
  const tunnels = ports.filter(({ tunnel }) => tunnel);
  const taps = learnt ? ports.filter(({ kind }) => kind === 'tun') : [];
  const seen = tunnels.filter(({ tunnel }) => tunnel?.instance === learnt?.instance);
  return [seen, tunnels, taps].find(({ length }) => length === 1)?.[0];
}

/** eBPF and Open vSwitch move packets between devices in ways that no table shows, so the packets must tell. */
function tunnelDevice(devices: Devices, exit: LinkState, learnt: Learnt | undefined): LinkState | undefined {
  if (exit.tunnel) return exit;
  if (!learnt) return OTHER_TUNNELS.includes(exit.kind) && !exit.usesNeighbours ? exit : undefined;
  const external = devices.all.find(({ tunnel }) => tunnel?.isExternal && tunnel.port === learnt.port);
  return external ?? exit;
}

function remoteOf(
  { tunnel, kind, index }: LinkState,
  mac: Address | undefined,
): Pick<NodeState, 'fdb'> & { remote?: Remote | undefined } {
  if (!tunnel || tunnel.isExternal) return {};
  if (kind !== 'vxlan') return { remote: { remote: tunnel.remote } };
  const entriesFor = (key: Address): FdbEntry[] =>
    fdbEntriesFor(key).filter(({ device, bridge }) => device === index && bridge === undefined);
  const own = mac ? entriesFor(mac) : [];
  const entries = own.length > 0 ? own : entriesFor(FLOOD_ENTRY);
  const entry = own.length > 0 ? 'own' : 'flood';
  const endpoints = entries.flatMap(({ remote }) => (remote ? formatAddress(remote) : []));
  return {
    fdb: { entry: entries.length > 0 ? entry : 'missing', endpoints },
    remote: entries.length === 1 ? entries[0] : undefined,
  };
}

function tunnelState(link: LinkState, routeMtu: number, remote?: Remote, learnt?: Learnt): TunnelState {
  const { tunnel } = link;
  const driver = tunnel?.isExternal ? 'external' : 'kernel';
  return {
    device: withOffloads(deviceState(link)),
    driver: tunnel ? driver : 'unread',
    plane: tunnel?.plane ?? learnt?.plane,
    instance: learnt?.instance ?? remote?.instance ?? (tunnel?.isExternal ? undefined : tunnel?.instance),
    port: learnt?.port ?? remote?.port ?? tunnel?.port,
    isProxy: tunnel?.isProxy ?? false,
    mtu: Math.min(routeMtu, link.mtu),
  };
}

function overheadOf({ tunnel }: LinkState, endpoint: Address): number | undefined {
  if (!tunnel || tunnel.isExternal) return undefined;
  const frame = tunnel.carriesEthernet ? ethernet.HEADER_LENGTH : 0;
  return ip.headerLength(versionOf(endpoint)) + udp.HEADER_LENGTH + TUNNEL_HEADER_LENGTH + frame;
}

function outerPath(
  devices: Devices,
  link: LinkState,
  remote?: Remote,
  learnt?: Learnt,
): Pick<NodeState, 'endpoint' | 'underlay'> {
  const address = remote?.remote ?? learnt?.destination;
  if (!address) return {};
  const source = link.tunnel?.local;
  const found = link.leavesNamespace ? undefined : routeTowards(address, { source, device: remote?.via });
  const local = learnt?.source ?? source ?? (typeof found === 'object' ? found.source : undefined);
  const endpoint = {
    address: formatAddress(address),
    local: local && formatAddress(local),
    learntFrom: remote?.remote ? 'tables' : 'packets',
    overhead: learnt?.overhead ?? overheadOf(link, address),
  } as const;
  // Packets that were seen to leave had a route, even if only Open vSwitch or a firewall mark knows of it.
  if (typeof found === 'number') return { endpoint, underlay: learnt ? undefined : 'missing' };
  const device = devices.get(found?.device);
  if (!found || !device) return { endpoint };
  const route = routeState(found, device);
  const underlay = {
    ...route,
    device: withOffloads(route.device),
    neighbour: device.usesNeighbours ? neighbourState(found.gateway ?? address, device) : undefined,
    learntMtu: found.currentMtu && found.currentMtu < route.mtu ? found.currentMtu : undefined,
    leadsIntoTunnel: !learnt && [link.index, link.master].includes(devices.beneath(device).index),
  };
  return { endpoint, underlay };
}
