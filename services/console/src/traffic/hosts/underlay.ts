// What is special about a program that has replaced a site (`exec --underlay`). It sends and receives whole
// frames, from the outer IP header on, where an ordinary host deals in the packets inside the tunnels.

import { formatAddress, formatPrefix } from '@underpass/codecs';
import { IpLayout, icmp, Port, Protocol, udp } from '@underpass/codecs/wire';
import { Batch, type Packet } from '@underpass/dataplane';
import { type Fabric, newEnvelope, sendMessage } from '@underpass/fabric';
import type { Site, Topology } from '@underpass/topology';
import type { UnderlayDevice } from '../../api/hosts.ts';
import { hostPrefix } from './addresses.ts';

const quoted = new IpLayout();

/** How the device of a program that replaces this site is to be set up. */
export function underlayDevice(topology: Topology, site: Site): UnderlayDevice {
  const peers = topology.localSites().filter(({ name }) => name !== site.name);
  const mtus = peers.map(({ name }) => topology.linkFrom(site.name, name).mtu);
  const prefixes = peers.flatMap(({ rlocs, compactPrefix, compact2Prefix }) => [
    ...rlocs.map(({ address }) => hostPrefix(address)),
    ...[compactPrefix, compact2Prefix].filter((prefix) => prefix !== undefined),
  ]);
  return {
    locators: site.rlocs.map(({ address }) => formatAddress(address)),
    routes: prefixes.map(formatPrefix),
    mtu: Math.min(...(mtus.length > 0 ? mtus : [topology.link(site.name, site.name).mtu])),
    offloads: site.nic.tso && site.nic.tx === 'generic',
  };
}

function isLispControl(view: DataView, ip: IpLayout): boolean {
  if (ip.protocol !== Protocol.udp || ip.fragment !== 'whole' || ip.transport + udp.HEADER_LENGTH > ip.end)
    return false;
  const ports = [udp.Field.sourcePort, udp.Field.destinationPort];
  return ports.some((field) => view.getUint16(ip.transport + field) === Port.lispControl);
}

/** A kernel that has no LISP answers each RLOC-probe with "port unreachable". */
function refusesLispControl({ ip, view }: Packet): boolean {
  const quoteStart = ip.transport + icmp.HEADER_LENGTH;
  return (
    ip.protocol === (ip.version === 4 ? Protocol.icmp : Protocol.icmpv6) &&
    ip.fragment === 'whole' &&
    quoteStart < ip.end &&
    icmp.isError(ip.version, view.getUint8(ip.transport)) &&
    quoted.parse(view, quoteStart, ip.end) === 'ok' &&
    isLispControl(view, quoted)
  );
}

/**
 * LISP control messages, and the ICMP errors that refuse them, cross the links as control frames, just as those
 * of an emulated site do. So an emulated site hears them, and they are not counted as traffic. Returns false,
 * and sends nothing, for any other classified packet.
 */
export function sendIfControl(fabric: Fabric, from: string, packet: Packet): boolean {
  const { ip, view, memory } = packet;
  if (ip.version === 0) return false;
  const controlSource = isLispControl(view, ip)
    ? {
        address: memory.bytes.slice(ip.source, ip.destination),
        port: view.getUint16(ip.transport + udp.Field.sourcePort),
      }
    : undefined;
  if (!controlSource && !refusesLispControl(packet)) return false;
  const batch = new Batch();
  batch.add(packet);
  const envelope = newEnvelope({ job: 0, replyTo: '', from, probe: true, fromEndpoint: true, controlSource });
  sendMessage(fabric, 'nic', envelope, batch);
  return true;
}
