import { EtherType, ethernet, IpLayout, ipv4, nsh, Protocol, shim } from '@underpass/codecs/wire';
import type { Packet } from './packet.ts';
import type { SiteSettings } from './settings.ts';

/**
 * Fills `packet.ip` and `packet.flowHash`. Returns false if the packet is not what its kind says.
 * A frame is never judged by its payload: if that is not sound IP, `ip.version` is 0.
 */
export function classify(packet: Packet): boolean {
  const { ip, view, start } = packet;
  if (packet.kind !== 'ipv4' || !ip.parsePlainIpv4(view, start, packet.end)) return classifyAny(packet);
  const addresses = mix(
    mix(ip.protocol, view.getInt32(start + ipv4.Field.source)),
    view.getInt32(start + ipv4.Field.destination),
  );
  packet.flowHash = finalMix(withPorts(addresses, ip, view));
  return true;
}

function classifyAny(packet: Packet): boolean {
  if (!locateIp(packet)) return false;
  packet.flowHash = finalMix(packet.ip.version ? hashIp(packet) : hashOther(packet));
  return true;
}

/** As `classify`, without the hash. */
export function locateIp(packet: Packet): boolean {
  const { ip, view, start, end, kind } = packet;
  if (kind === 'ipv4' || kind === 'ipv6') {
    if (ip.parse(view, start, end) === 'ok' && ip.version === (kind === 'ipv4' ? 4 : 6)) return true;
    ip.version = 0;
    return false;
  }
  ip.version = 0;
  if (kind === 'nsh') return nsh.headerLength(view, start, end) > 0;

  const length = ethernet.headerLength(view, start, end);
  if (length === 0) return false;
  const etherType = ethernet.etherType(view, start, length);
  if (etherType === EtherType.ipv4 || etherType === EtherType.ipv6) {
    const sound = ip.parse(view, start + length, end) === 'ok';
    if (!sound || ip.version !== (etherType === EtherType.ipv4 ? 4 : 6)) ip.version = 0;
  }
  return true;
}

const behindNsh = new IpLayout();

/** The IP packet that a classified NSH packet holds, valid until the next call. Its version is 0 if there is none. */
export function ipBehindNsh({ view, start, end }: Packet): IpLayout {
  const next = view.getUint8(start + nsh.Field.nextProtocol);
  const isIp = next === shim.NextProtocol.ipv4 || next === shim.NextProtocol.ipv6;
  if (!isIp || behindNsh.parse(view, start + nsh.headerLength(view, start, end), end) !== 'ok')
    behindNsh.version = 0;
  return behindNsh;
}

/** The instance into which a site sends a classified packet (LISP-GPE, section 4.4). */
export function instanceOf(packet: Packet, site: SiteSettings): number {
  if (packet.kind !== 'ethernet' || !ethernet.isTagged(packet.view, packet.start)) return site.instance;
  return site.vlanInstances.get(ethernet.vlan(packet.view, packet.start)) ?? site.instance;
}

export function mix(hash: number, word: number): number {
  const mixed = Math.imul(hash ^ word, 0x9e3779b1);
  return mixed ^ (mixed >>> 15);
}

/** 30 bits, which V8 keeps unboxed on every platform. */
export function finalMix(hash: number): number {
  return mix(hash, 0x5bd1e995) & 0x3fffffff;
}

function hashIp({ ip, view }: Packet): number {
  let hash = ip.protocol;
  const addressesEnd = ip.destination + ip.addressLength;
  for (let at = ip.source; at < addressesEnd; at += 4) hash = mix(hash, view.getInt32(at));
  // Only the first fragment has ports, and all of a packet's fragments must take one path.
  return ip.fragment === 'whole' ? withPorts(hash, ip, view) : hash;
}

function withPorts(hash: number, { protocol, transport, end }: IpLayout, view: DataView): number {
  const hasPorts = protocol === Protocol.tcp || protocol === Protocol.udp || protocol === Protocol.sctp;
  return hasPorts && transport + 4 <= end ? mix(hash, view.getInt32(transport)) : hash;
}

function hashOther({ view, start, kind }: Packet): number {
  if (kind === 'nsh') return nsh.servicePath(view, start);
  let hash = 0;
  for (let at = start; at < start + ethernet.Field.type; at += 4) hash = mix(hash, view.getInt32(at));
  return hash;
}
