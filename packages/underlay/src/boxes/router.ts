import { parseAddress } from '@underpass/codecs';
import { icmp, ip, Protocol } from '@underpass/codecs/wire';
import type { Arena, Packet } from '@underpass/dataplane';
import type { Ipv6Header } from '../settings.ts';
import { defer } from '../zero-pass/insertion.ts';
import { accountForHop, isRedefined } from '../zero-pass/redefined-ipv6.ts';

/** The address of the first box in `via`. Those of the others count up from it. */
const FIRST_ROUTER_V4 = parseAddress('203.0.113.201');
const FIRST_ROUTER_V6 = parseAddress('3fff::201');

/** Returns false, and changes nothing, if the packet has no hop left. */
export function lowerTtl(packet: Packet, header: Ipv6Header): boolean {
  const { view, start } = packet;
  const ttl = ip.ttl(view, start);
  if (ttl <= 1) return false;
  ip.setTtl(view, start, ttl - 1);
  if (header === 'router-update' && isRedefined(packet, header)) accountForHop(packet);
  return true;
}

/** The ICMP error that the router at `index` of `via` sends about a packet. Its checksum is `deferred`. */
export function timeExceeded(arena: Arena, packet: Packet, index: number): Packet | undefined {
  const { bytes, view } = arena;
  const version = packet.kind === 'ipv4' ? 4 : 6;
  const headers = ip.headerLength(version) + icmp.HEADER_LENGTH;
  const quoted = Math.min(packet.length, icmp.maxErrorLength(version) - headers);
  if (!arena.fits(1, headers + quoted)) return undefined;
  const error = arena.allocate(headers + quoted, packet.kind, packet.id);

  const router = version === 4 ? FIRST_ROUTER_V4 : FIRST_ROUTER_V6;
  const destination = error.start + ip.addressesField(version) + router.length;
  const sender = packet.start + ip.addressesField(version);
  bytes.set(router, destination - router.length);
  view.setUint8(destination - 1, view.getUint8(destination - 1) + index);
  bytes.copyWithin(destination, sender, sender + router.length);
  const protocol = version === 4 ? Protocol.icmp : Protocol.icmpv6;
  ip.write(view, error.start, { version, trafficClass: 0, ttl: ip.DEFAULT_TTL, protocol }, error.length);

  const message = error.start + ip.headerLength(version);
  bytes.fill(0, message, message + icmp.HEADER_LENGTH);
  view.setUint8(message + icmp.Field.type, (version === 4 ? icmp.Type : icmp.TypeV6).timeExceeded);
  bytes.copyWithin(message + icmp.HEADER_LENGTH, packet.start, packet.start + quoted);
  defer(error, message, icmp.Field.checksum);
  return error;
}
